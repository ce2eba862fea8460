package records

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"keeper/jobs/internal/task"
)

// writeHealth is what is known about whether the store can be written.
type writeHealth struct {
	storing atomic.Int64 // results that exist only in memory
	held    atomic.Int64 // those of them whose commit has failed

	mu    sync.Mutex
	err   error
	since time.Time
}

// Problem is why the store cannot be written, or nil.
func (r *Records) Problem() error {
	_, err := r.Outage()
	return err
}

// Outage is Problem, with the time that it began.
func (r *Records) Outage() (since time.Time, cause error) {
	w := &r.writes
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.since, w.err
}

// InMemory counts the providers' answers that are not stored yet, and those of them whose commit has failed.
func (r *Records) InMemory() (all, failed int) {
	return int(r.writes.storing.Load()), int(r.writes.held.Load())
}

// Writable reports whether a token may be spent, since its successor could be stored.
func (r *Records) Writable() bool { return r.writes.held.Load() == 0 && r.Problem() == nil }

// WriteFailed stops all refreshes until a write works.
func (r *Records) WriteFailed(err error) {
	w := &r.writes
	w.mu.Lock()
	news := w.err == nil
	if w.err = err; news {
		w.since = task.Now()
	}
	w.mu.Unlock()
	if news {
		r.log.Error("cannot write to the store; no refresh starts until it can be", "error", err)
		r.On.Unwritable()
	}
}

func (r *Records) writeWorked() {
	w := &r.writes
	w.mu.Lock()
	news := w.err != nil
	w.err = nil
	w.mu.Unlock()
	if news {
		r.log.Info("the store can be written again")
		r.On.Writable()
	}
}

// Persist repeats a write until it works, through a shutdown if need be: what it holds is a
// provider's answer, which cannot be had again. No refresh starts meanwhile.
func (r *Records) Persist(write func(context.Context) error) {
	r.writes.storing.Add(1)
	defer r.writes.storing.Add(-1)
	err := write(context.Background())
	if err == nil {
		return
	}
	r.writes.held.Add(1)
	for wait := 100 * time.Millisecond; err != nil; wait = min(2*wait, time.Second) {
		r.WriteFailed(err)
		time.Sleep(wait)
		err = write(context.Background())
	}
	if r.writes.held.Add(-1) == 0 {
		r.writeWorked()
	}
}

// Probe tries a write of its own, so that a full disk is noticed, and its end too, with nothing due.
func (r *Records) Probe() (writable bool) {
	if err := r.store.Probe(r.tasks.Running); err != nil && r.tasks.Running.Err() == nil {
		r.WriteFailed(err)
	} else if err == nil && r.writes.held.Load() == 0 {
		r.writeWorked()
	}
	return r.Problem() == nil
}
