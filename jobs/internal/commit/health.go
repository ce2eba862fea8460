package commit

import (
	"sync"
	"sync/atomic"
	"time"

	"keeper/jobs/internal/signal"
	"keeper/jobs/internal/task"
)

// writeHealth is what is known about whether the store can be written.
type writeHealth struct {
	repeating atomic.Int64 // writes that have failed, and are being tried again

	mu    sync.Mutex
	cause error
	since time.Time
}

// set notes the cause of the trouble, or nil for none, and reports whether trouble has begun or ended.
func (w *writeHealth) set(cause error) (news bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	news = (w.cause == nil) != (cause == nil)
	w.cause = cause
	if news {
		w.since = task.Now()
	}
	return news
}

// Problem is why the store cannot be written, or nil.
func (r *Records) Problem() error {
	_, cause := r.Outage()
	return cause
}

// Outage is Problem, with the time that it began.
func (r *Records) Outage() (since time.Time, cause error) {
	w := &r.writes
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.since, w.cause
}

// Writable reports whether the last write worked, and none is being repeated.
func (r *Records) Writable() bool { return r.writes.repeating.Load() == 0 && r.Problem() == nil }

// WriteFailed stops all refreshes until a write works.
func (r *Records) WriteFailed(err error) {
	if r.writes.set(err) {
		r.log.Error("cannot write to the store; no refresh starts until it can be", "error", err)
		r.tasks.Post(signal.Unwritable{})
	}
	r.spill.storeFailing()
}

func (r *Records) writeWorked() {
	if r.writes.set(nil) {
		r.log.Info("the store can be written again")
		r.tasks.Post(signal.CatchUp{})
		r.spill.storeWorking()
	}
}

// Probe tries a write of its own, so that a full disk is noticed, and its end too, with nothing due.
func (r *Records) Probe() (writable bool) {
	switch err := r.store.Probe(r.tasks.Running); {
	case r.tasks.Running.Err() != nil:
	case err != nil:
		r.WriteFailed(err)
	case r.writes.repeating.Load() == 0 && r.replay() == nil:
		r.writeWorked()
	}
	return r.Problem() == nil
}
