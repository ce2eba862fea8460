// Package signal is all that a job can tell the jobs above it, which it may not call. It posts one of these to its
// task.Group, and Engine.route, in package jobs, says who hears of it.
package signal

import "time"

// A Signal is one of the types below. Equal signals that wait together are routed once.
type Signal interface{ isSignal() }

// Queued says that the outbox may have something new to send. It leads to jobs.Engine.send.
type Queued struct{}

// Attend says that a provider's state has changed, or that something waits on it. It leads to watch.Providers.Attend.
type Attend struct{ Provider string }

// NearDeadline says that a grant may end before the reminders' next run. It leads to remind.Reminder.Expect.
type NearDeadline struct{ RemindAt, Deadline time.Time }

// Unwritable says that a write has failed, and that the one before it worked. It kicks watch.Store.
type Unwritable struct{}

// JobFailed says that a worker's job gave an error, which may be the store's fault. It kicks watch.Store.
type JobFailed struct{ Job string }

// CatchUp says that work may be overdue, and should not wait for the schedule. It leads to jobs.Engine.catchUp.
type CatchUp struct{}

func (Queued) isSignal()       {}
func (Attend) isSignal()       {}
func (NearDeadline) isSignal() {}
func (Unwritable) isSignal()   {}
func (JobFailed) isSignal()    {}
func (CatchUp) isSignal()      {}
