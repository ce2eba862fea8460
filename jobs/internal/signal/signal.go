// Package signal is all that a job can tell the jobs above it, which it may not call. It posts one of these to its
// task.Group, and Engine.route, in package jobs, says who hears of it.
package signal

import "time"

// A Signal is one of the types below. Equal signals that wait together are routed once.
type Signal interface{ isSignal() }

// Queued says that the outbox may have something new to send. The senders hear of it.
type Queued struct{}

// Attend says that a provider's state has changed, or that something waits on it. Its watch hears of it.
type Attend struct{ Provider string }

// NearDeadline says that a grant may end before the reminders' next run. The reminding job hears of it.
type NearDeadline struct{ RemindAt, Deadline time.Time }

// Unwritable says that a write has failed, and that the one before it worked. The store's watch hears of it.
type Unwritable struct{}

// JobFailed says that a worker's job gave an error, which may be the store's fault. The store's watch hears of it.
type JobFailed struct{ Job string }

// CatchUp says that work may be overdue, and should not wait for the schedule. The sweep and the reminders hear of it.
type CatchUp struct{}

func (Queued) isSignal()       {}
func (Attend) isSignal()       {}
func (NearDeadline) isSignal() {}
func (Unwritable) isSignal()   {}
func (JobFailed) isSignal()    {}
func (CatchUp) isSignal()      {}
