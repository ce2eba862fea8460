package commit

import (
	"context"
	"sync"
	"time"

	"keeper/jobs/internal/task"
)

// LockPoll is how often a node asks whether another has finished.
const LockPoll = 50 * time.Millisecond

// A Lock is one that all nodes share, and that this node has. It keeps out other nodes, not other goroutines.
// It is renewed until Unlock, so its time to live says only how long the others wait for a node that has died.
type Lock struct {
	records  *Records
	name     string
	ttl      time.Duration
	stop     context.CancelFunc
	renewing sync.WaitGroup
}

// TryLock returns nil if another node has the lock.
func (r *Records) TryLock(ctx context.Context, name string, ttl time.Duration) (*Lock, error) {
	if got, err := r.store.Lock(ctx, name, ttl); !got {
		return nil, err
	}
	held, stop := context.WithCancel(r.tasks.Lasting)
	l := &Lock{records: r, name: name, ttl: ttl, stop: stop}
	l.renewing.Go(func() {
		for task.Sleep(held, ttl/4) == nil {
			_, _ = l.Renew(held) // the next try may work
		}
	})
	return l, nil
}

// AwaitLock is TryLock that waits for the other node.
func (r *Records) AwaitLock(ctx context.Context, name string, ttl time.Duration) (*Lock, error) {
	for {
		if l, err := r.TryLock(ctx, name, ttl); l != nil || err != nil {
			return l, err
		}
		if err := task.Sleep(ctx, LockPoll); err != nil {
			return nil, err
		}
	}
}

// Renew reports whether this node has the lock now. One that was paused, or cut off, may have lost it.
func (l *Lock) Renew(ctx context.Context) (bool, error) {
	return l.records.store.Lock(ctx, l.name, l.ttl)
}

// Unlock may fail: the lock then runs out by itself.
func (l *Lock) Unlock() {
	l.stop()
	l.renewing.Wait()
	_ = l.records.store.Unlock(l.records.tasks.Lasting, l.name)
}
