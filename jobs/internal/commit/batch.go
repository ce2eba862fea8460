package commit

import (
	"context"
	"errors"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Batch is how many records a job holds at once. It keeps a job's commits small beside the refreshes'.
const Batch = 100

// A List gives the ids of the next Batch of connections.
type List func(after store.Cursor) (ids []string, next store.Cursor, err error)

// UpdatePresent is UpdateMany that passes over what is deleted, and sets aside what is unreadable.
func (r *Records) UpdatePresent(ctx context.Context, ids []string, rule Rule) error {
	damaged := map[string]bool{}
	err := r.UpdateMany(ctx, ids, func(i int, ch *Change) error {
		if ch.Unreadable {
			damaged[ids[i]] = true
		}
		if ch.Connection == nil {
			return store.ErrUnchanged
		}
		return rule(ch)
	})
	for id := range damaged {
		err = errors.Join(err, r.SetAside(id))
	}
	return err
}

// SetAside takes a damaged record out of the queues, so that it holds up no other.
func (r *Records) SetAside(id string) error {
	if err := r.store.SetAside(r.tasks.Running, id); err != nil {
		return err
	}
	r.log.Error("a stored connection is unreadable", "connection", id)
	return r.Raise(alerts.UnreadableConnection(id, task.Now()))
}

// UpdateEach runs a rule on every connection of a list, a batch at a time.
func (r *Records) UpdateEach(ctx context.Context, list List, rule Rule) error {
	var cursor store.Cursor
	for ctx.Err() == nil {
		ids, next, err := list(cursor)
		if err != nil {
			return err
		}
		if err := r.UpdatePresent(ctx, ids, rule); err != nil || len(ids) < Batch {
			return err
		}
		cursor = next
	}
	return ctx.Err()
}

// UpdateAll runs a rule on every connection of a provider.
func (r *Records) UpdateAll(ctx context.Context, provider string, rule Rule) error {
	return r.updateAll(ctx, provider, func() {}, rule)
}

func (r *Records) updateAll(ctx context.Context, provider string, beforeBatch func(), rule Rule) error {
	for _, status := range connection.Statuses {
		list := func(after store.Cursor) ([]string, store.Cursor, error) {
			beforeBatch()
			return r.store.WithStatus(ctx, provider, status, after, Batch)
		}
		if err := r.UpdateEach(ctx, list, rule); err != nil {
			return err
		}
	}
	return nil
}

// ReviewAll brings every connection of a provider in line with the policy and the clock as they now are, and
// reports whether that changed any. beforeBatch may wait, to leave time for other work.
func (r *Records) ReviewAll(ctx context.Context, provider string, beforeBatch func()) (some bool, err error) {
	err = r.updateAll(ctx, provider, beforeBatch, func(ch *Change) error {
		if !ch.Configured {
			return store.ErrUnchanged
		}
		notices, changed := ch.Connection.Reconsider(ch.Policy, ch.Now)
		ch.Queue = notices
		some = some || changed
		return Changed(changed)
	})
	return some, err
}
