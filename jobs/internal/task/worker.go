package task

import (
	"sync"
	"time"

	"keeper/internal/base/timescale"
	"keeper/jobs/internal/signal"
)

// A Worker runs one job, never twice at once. A kick during a run causes one more run after it.
type Worker struct {
	group *Group
	name  string
	job   func() (again time.Time, err error)

	mu      sync.Mutex
	running bool
	again   bool
	began   time.Time // the current run
	timer   *time.Timer
	wakes   time.Time
	failure string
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
	w.running = w.group.Go(w.run)
	w.began = time.Now()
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
	for {
		w.once()
		if !w.takeKick() {
			return
		}
	}
}

// takeKick reports whether a kick came during the run that has just ended. If none did, the worker is idle.
func (w *Worker) takeKick() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running = w.again && w.group.Running.Err() == nil
	w.again = false
	w.began = time.Now()
	return w.running
}

// jobRetry is how soon a job runs again after an error, whatever its schedule.
var jobRetry = timescale.Of(5 * time.Second)

func (w *Worker) once() {
	var again time.Time
	err := w.group.Survive(func() (err error) {
		again, err = w.job()
		return err
	})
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
		w.group.Post(signal.JobFailed{Job: w.name})
	}
}

// Name is what the log calls the job.
func (w *Worker) Name() string { return w.name }

// RunningFor is how long the current run has lasted, or zero.
func (w *Worker) RunningFor() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.running {
		return 0
	}
	return time.Since(w.began)
}
