package task

import (
	"sync"
	"time"
)

// A Worker runs one job, never twice at once. A kick during a run causes one more run after it.
type Worker struct {
	group *Group
	name  string
	job   func() (again time.Time, err error)

	mu       sync.Mutex
	running  bool
	again    bool
	progress time.Time // when a run last showed that it is alive
	timer    *time.Timer
	wakes    time.Time
	failure  string
}

// NewWorker returns an idle worker. The job returns when to run it unprompted, or zero.
func (g *Group) NewWorker(name string, job func() (time.Time, error)) *Worker {
	return &Worker{group: g, name: name, job: job}
}

// Kick has the job run soon.
func (w *Worker) Kick() {
	if !w.group.kicks.Load() || w.group.Running.Err() != nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.running {
		w.again = true
		return
	}
	w.running, w.progress = w.group.Go(w.run), time.Now()
}

// WakeAt kicks the worker at a given time, unless it is to be woken sooner.
func (w *Worker) WakeAt(at time.Time) {
	if at.IsZero() || !w.group.timers.Load() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.wakes.After(Now()) && !at.Before(w.wakes) {
		return
	}
	w.wakes = at
	if w.timer == nil {
		w.timer = time.AfterFunc(time.Until(at), w.wake)
	} else {
		w.timer.Reset(time.Until(at))
	}
}

func (w *Worker) wake() {
	w.mu.Lock()
	w.wakes = time.Time{}
	w.mu.Unlock()
	w.Kick()
}

func (w *Worker) run() {
	for again := true; again; {
		w.once()
		w.mu.Lock()
		again = w.again && w.group.Running.Err() == nil
		w.running, w.again, w.progress = again, false, time.Now()
		w.mu.Unlock()
	}
}

// jobRetry is how soon a job runs again after an error, whatever its schedule.
const jobRetry = 5 * time.Second

func (w *Worker) once() {
	defer w.group.survive(w.name)
	again, err := w.job()
	switch {
	case w.group.Running.Err() != nil:
	case err == nil:
		w.failure = ""
		w.WakeAt(again)
	default:
		if w.failure != err.Error() { // an outage is logged once, not every few seconds
			w.failure = err.Error()
			w.group.log.Error("a job failed, and will run again", "job", w.name, "error", err)
		}
		w.WakeAt(Now().Add(jobRetry))
		w.group.Failed(w)
	}
}

// Beat notes that the current run is making progress.
func (w *Worker) Beat() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.progress = time.Now()
}

// StuckFor is how long the current run has shown no progress.
func (w *Worker) StuckFor() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.running {
		return 0
	}
	return time.Since(w.progress)
}
