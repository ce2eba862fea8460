// Package jobs owns the schedule, and wires together the packages beneath it, each of which does one job.
// They decide when; internal/rules/connection and internal/rules/blame decide what.
package jobs

import (
	"context"
	"log/slog"
	"time"

	"keeper/internal/config"
	"keeper/jobs/internal/deliver"
	"keeper/jobs/internal/edit"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/report"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/signin"
	"keeper/jobs/internal/supervise"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Engine runs the jobs on one store. Until Start, it does only what it is asked.
type Engine struct {
	store    *store.Store
	settings settings.Current
	tasks    *task.Group
	schedule schedule

	refresher   *refresh.Refresher
	supervisor  *supervise.Supervisor
	records     *records.Records
	clockWatch  *supervise.ClockWatch
	storeWatch  *supervise.StoreWatch
	hazardWatch *supervise.HazardWatch
	granter     *signin.Granter
	editor      *edit.Editor
	deliverer   *deliver.Deliverer
	reporter    *report.Reporter
}

// New returns an engine that has yet to contact anyone. The store stays the caller's to close, after Close.
func New(cfg *config.Config, st *store.Store, log *slog.Logger) *Engine {
	e := &Engine{store: st, tasks: task.NewGroup(log)}
	s, tasks := &e.settings, e.tasks
	s.Store(settings.New(cfg))
	r, links, counters := records.New(st, s, tasks, log), link.NewMaker(st.LinkKey(), s), report.NewCounters()

	e.refresher = refresh.New(st, r, s, links, tasks, counters, log)
	e.deliverer = deliver.New(st, r, s, links, e.refresher, tasks, counters, log)
	e.granter = signin.New(st, r, s, links, e.refresher, tasks, log)
	e.editor = edit.New(st, r, s, e.refresher, tasks, log)
	e.supervisor = supervise.New(st, r, s, e.refresher, tasks, log)
	e.records, e.clockWatch = r, supervise.NewClockWatch(st, r, s, tasks, e.catchUp)
	e.storeWatch = supervise.NewStoreWatch(st, r, s, tasks, log, e.deliverer.SendNow, e.supervisor.AttendAll)
	e.hazardWatch = supervise.NewHazardWatch(st, r, s, tasks, log)
	e.reporter = report.New(st, r, s, e.refresher, e.storeWatch.Worker, tasks, counters)

	r.On = records.Listeners{
		Queued: e.deliverer.Kick, Stored: e.deliverer.Stored, Unwritable: e.storeWatch.Kick, Writable: e.catchUp,
		Provider: func(name string) {
			e.refresher.Changed(name)
			e.supervisor.Attend(name)
		},
	}
	e.refresher.Attend, tasks.Failed = e.supervisor.Attend, e.storeWatch.JobFailed
	return e
}

// Config is the configuration in force.
func (e *Engine) Config() *config.Config { return e.settings.Load().Config }

// Start runs every job now, and then on its schedule.
func (e *Engine) Start() {
	e.store.Arrive()
	e.tasks.KeepTime()
	e.begin()
}

// Reload puts a new configuration in force. Work under way finishes with the old one, and
// the connections of a provider that is gone stay as they are.
func (e *Engine) Reload(cfg *config.Config) {
	e.settings.Swap(settings.New(cfg)).CloseIdle()
	e.deliverer.Reloaded()
	if e.tasks.KeepsTime() {
		e.begin()
	}
}

// ClockJumped tells a started engine that the wall clock has moved by more than the time that has passed.
func (e *Engine) ClockJumped(by time.Duration) {
	e.clockWatch.Jumped(by)
	e.begin()
}

// RunOnce runs every job once, and returns when all that they began is done, or ctx ends.
func (e *Engine) RunOnce(ctx context.Context) {
	defer context.AfterFunc(ctx, e.Stop)()
	e.tasks.AnswerKicks()
	e.supervisor.Introduce()
	e.clockWatch.Kick()
	e.tasks.Wait()
	e.sweep()
	e.tasks.Wait()
	for _, w := range e.afterSweep() {
		w.Kick()
		e.tasks.Wait()
	}
	e.Flush(ctx)
}

// Flush finishes what requests to an engine that was never started have left for the jobs:
// it waits for the retries of refreshes whose outcome is unknown and for the probes that failures call for, and empties the outbox as far as it can.
func (e *Engine) Flush(ctx context.Context) {
	defer context.AfterFunc(ctx, e.Stop)()
	e.tasks.AnswerKicks()
	e.supervisor.AttendAgain()
	e.tasks.Wait()
	e.deliverer.Kick()
	e.tasks.Wait()
}

// Stop begins the shutdown: no further request is sent to a provider, but to settle one that was. It does not wait.
func (e *Engine) Stop() { e.tasks.Stop() }

// Close stops, and returns once every request that was sent has had its result stored, or saved in the
// state folder for the next start. While neither can be written, that may be never: see Health.Held.
func (e *Engine) Close() {
	e.Stop()
	e.schedule.close()
	e.tasks.Close()
	e.records.Close()
	e.settings.Load().CloseIdle()
}
