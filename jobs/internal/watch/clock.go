package watch

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/signal"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Clock mends what a clock that has moved leaves behind, and tells the operator.
type Clock struct {
	*task.Worker // runs look

	store    *store.Store
	records  *commit.Records
	settings *settings.Current
	tasks    *task.Group
	telling  *rate.Limiter // so that a clock which keeps jumping draws few

	mu    sync.Mutex
	jumps []time.Duration // that have yet to be seen to
}

// NewClock returns an idle watch.
func NewClock(st *store.Store, r *commit.Records, s *settings.Current, tasks *task.Group) *Clock {
	w := &Clock{store: st, records: r, settings: s, tasks: tasks, telling: rate.NewLimiter(rate.Every(6*time.Hour), 4)}
	w.Worker = tasks.NewWorker("clock", w.look)
	return w
}

// Jumped tells the watch of a jump that this process has seen.
func (w *Clock) Jumped(by time.Duration) {
	w.records.Clock.Jumped(by)
	w.mu.Lock()
	w.jumps = append(w.jumps, by)
	w.mu.Unlock()
	w.Kick()
}

// noteEvery is how often the time is recorded. That shows a clock that was set back while keeper was stopped, or another node's.
const noteEvery = 15 * time.Minute

func (w *Clock) look() (time.Time, error) {
	ctx := w.tasks.Running
	now := task.Now()
	w.mu.Lock()
	jumps := w.jumps
	w.mu.Unlock()
	latest, err := w.store.NoteTime(ctx, now)
	if err != nil {
		return time.Time{}, err
	}
	seen := len(jumps)
	back := slices.ContainsFunc(jumps, func(by time.Duration) bool { return by < -connection.Skew })
	if ahead := latest.Sub(now); ahead > connection.Skew && !back {
		back = true
		jumps = append(slices.Clip(jumps), -ahead)
	}
	if back {
		if err := w.rewind(ctx); err != nil {
			return time.Time{}, err
		}
	}
	for _, by := range jumps {
		if by.Abs() > connection.Skew && w.telling.Allow() {
			err = errors.Join(err, w.records.Raise(alerts.ClockJumped(by, task.Now())))
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.jumps = w.jumps[seen:]
	return task.After(max(noteEvery, w.settings.Load().SweepGap)), err
}

func (w *Clock) rewind(ctx context.Context) error {
	for name := range w.settings.Load().Providers {
		if _, err := w.records.ReviewAll(ctx, name, func() {}); err != nil {
			return err
		}
	}
	defer w.tasks.Post(signal.CatchUp{}) // what lay in the future is now due
	return w.store.Rewind(ctx, task.Now())
}
