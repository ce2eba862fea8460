// Package records owns a change on its way to a commit: the review that follows each rule, the mail and
// webhooks that are committed with it, and providers' answers that the store has yet to take.
package records

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Records is the jobs' one way to change what is stored.
type Records struct {
	On    Listeners // set before any job runs
	Clock Clock

	store    *store.Store
	settings *settings.Current
	tasks    *task.Group
	log      *slog.Logger
	writes   writeHealth
	spill    spill
	// stoppedAt is called only after the stop.
	stoppedAt func() time.Time
}

// Listeners are told what has been committed. They must not wait.
type Listeners struct {
	Queued     func()                                  // the outbox has something new
	Stored     func(*connection.Connection, time.Time) // a connection was written
	Provider   func(name string)                       // a provider's state was
	Unwritable func()                                  // a write has failed, and the one before worked
	Writable   func()                                  // the reverse
}

// New returns the records of a store.
func New(st *store.Store, s *settings.Current, tasks *task.Group, log *slog.Logger) *Records {
	r := &Records{
		store: st, settings: s, tasks: tasks, log: log, stoppedAt: sync.OnceValue(time.Now),
		spill: spill{key: st.LinkKey(), node: st.NodeID(), log: log, turn: make(chan struct{}, 1)},
	}
	context.AfterFunc(tasks.Running, func() { r.stoppedAt() })
	return r
}

// Close lets go of the state folder, once no job is running.
func (r *Records) Close() { r.spill.close() }

// LockPoll is how often a node asks whether another has finished.
const LockPoll = 50 * time.Millisecond

// AwaitLock takes a lock that all nodes share.
func (r *Records) AwaitLock(ctx context.Context, name string, ttl time.Duration) error {
	for {
		if got, err := r.store.Lock(ctx, name, ttl); got || err != nil {
			return err
		}
		if err := task.Sleep(ctx, LockPoll); err != nil {
			return err
		}
	}
}

// Unlock may fail: the lock then runs out by itself.
func (r *Records) Unlock(name string) { _ = r.store.Unlock(context.Background(), name) }
