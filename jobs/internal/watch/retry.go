package watch

import (
	"context"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/census"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// retryAll has every dead or failing connection tried again, if that has been called for.
func (w *provider) retryAll(ctx context.Context, p *blame.Provider) error {
	asked := p.RetryAt
	if asked.Equal(p.RetriedAt) {
		return nil
	}
	for _, status := range []connection.Status{connection.NeedsReauth, connection.Failing} {
		list := func(after store.Cursor) ([]string, store.Cursor, error) {
			return w.store.WithStatus(ctx, w.name, status, after, commit.Batch)
		}
		if err := w.retry(ctx, list, asked.Add(time.Nanosecond)); err != nil {
			return err
		}
	}
	if w.sweeping.Load() {
		w.refresher.Sweep(w.name)
	}
	return w.records.UpdateProvider(ctx, p.Setup, func(ch *commit.ProviderChange) bool {
		ch.RetriedAt = asked
		return true
	})
}

// recheck has those held refusals tried again whose wait is over, and counts the held.
func (w *provider) recheck(ctx context.Context, p *blame.Provider) (blame.Holds, error) {
	stored, err := w.store.Holds(ctx, w.name)
	if err != nil || len(stored) == 0 {
		return nil, err
	}
	for hold := range stored {
		over, err := w.waitEnded(ctx, p, hold.Current())
		if err != nil {
			return nil, err
		}
		if over.IsZero() {
			continue
		}
		list := func(after store.Cursor) ([]string, store.Cursor, error) {
			return w.store.Held(ctx, w.name, hold, after, commit.Batch)
		}
		if err := w.retry(ctx, list, over); err != nil {
			return nil, err
		}
	}
	w.rechecked = p.Own.WorkedAt
	return census.Holds(ctx, w.store, w.name)
}

// waitEnded is when what a hold waits for came, or zero if it has not, or has been seen to.
func (w *provider) waitEnded(ctx context.Context, p *blame.Provider, hold connection.Hold) (time.Time, error) {
	switch control := p.Own.WorkedAt; {
	case hold == connection.ForBrake:
		refused, err := census.Refusals(ctx, w.store, p, time.Time{})
		if err != nil || p.Brakes(refused) {
			return time.Time{}, err
		}
		return task.Now(), nil
	case hold == connection.ForRecheck:
		return time.Time{}, nil
	case !control.Equal(w.rechecked) || control.After(p.Own.FailedAt):
		return control, nil
	}
	return time.Time{}, nil
}

// retry has those of a list tried again that last failed before a given time.
func (w *provider) retry(ctx context.Context, list commit.List, before time.Time) error {
	var some bool
	defer func() {
		if some {
			w.refresher.SweepUrgent(w.name)
		}
	}()
	return w.records.UpdateEach(ctx, list, func(ch *commit.Change) error {
		retried := ch.Connection.Trouble.LastAt.Before(before) && ch.Connection.Retry(ch.Now)
		some = some || retried
		return commit.Changed(retried)
	})
}
