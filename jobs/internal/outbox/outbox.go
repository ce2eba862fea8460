// Package outbox owns the emptying of the outbox: one loop that claims, sends, retries and gives up, for any Sender.
//
// An untried entry goes before a retry. An entry that fails steps aside, for longer each time. A sender is rested only
// when untried entries fail too, or when it cannot be reached at all. An entry that keeps failing alerts the operator.
package outbox

import (
	"errors"
	"slices"
	"time"

	"keeper/internal/base/timescale"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// A Sender offers entries to their receiver: a mail server, a webhook, or a provider.
type Sender interface {
	// Send offers first, perhaps with other entries that belong in the same message. An error is the store's.
	Send(first connection.Notice) (Report, error)
}

// A Report says how one offer ended.
type Report struct {
	Outcome Outcome
	Notices []connection.Notice // the entries of the message, with whatever the sender has noted in them
	Cause   error               // unless they are Done
	// Record, if set, is what each entry's connection records of the outcome. That is in the same commit.
	Record func(*connection.Connection, connection.Notice, time.Time)
	// Again is when to look again for the sake of entries that the sender has itself put off, or zero.
	Again time.Time
}

// Outcome is how an offer ended.
type Outcome int

// The outcomes.
const (
	Withheld    Outcome = iota // nothing was offered: the sender has dropped the entry, or put it off
	Done                       // the entries leave the outbox
	TurnedDown                 // for now, in words that are about them alone
	Failed                     // and the fault may be theirs or the receiver's
	Unreachable                // the receiver was not offered them, so they count as no more tried than they were
	GivenUp                    // they stay only for the operator to see, and perhaps to retry
)

// Outbox is every channel's entries.
type Outbox struct {
	store    *store.Store
	records  *commit.Records
	settings *settings.Current
	tasks    *task.Group

	Tidy *task.Worker // the schedule kicks it
}

// New returns the outbox of a store.
func New(st *store.Store, r *commit.Records, s *settings.Current, tasks *task.Group) *Outbox {
	o := &Outbox{store: st, records: r, settings: s, tasks: tasks}
	o.Tidy = tasks.NewWorker("tidy", o.tidy)
	return o
}

// A Queue is one channel's entries. One worker drains it.
type Queue struct {
	*Outbox
	channel string
	rest    rest
}

// Queue returns a channel's queue. Make one for each channel, and keep it.
func (o *Outbox) Queue(channel string) *Queue { return &Queue{Outbox: o, channel: channel} }

// EndRest forgets the receiver's failures, which the operator may have mended.
func (q *Queue) EndRest() { q.rest.end() }

// lockLife is how long a channel waits for a node that has died.
var lockLife = timescale.Of(70 * time.Second)

// Drain sends what is due, and says when to look again, or zero. One node at a time drains a channel, so nothing is sent twice.
func (q *Queue) Drain(s Sender) (again time.Time, err error) {
	ctx := q.tasks.Running
	if first, restEnds, err := q.next(); first == nil {
		return restEnds, err
	}
	lock, err := q.records.TryLock(ctx, "outbox/"+q.channel, lockLife)
	if lock == nil {
		return again, err
	}
	defer lock.Unlock()

	// What was sent while the store is unwritable could not be marked so, and would go out again on every run.
	for ctx.Err() == nil && q.records.Problem() == nil {
		first, restEnds, err := q.next() // under the lock, which may have been another node's in between
		if first == nil {
			return task.Sooner(again, restEnds), err
		}
		report, err := s.Send(*first)
		if err != nil {
			return again, err
		}
		retryAt, err := q.settle(*first, report)
		if err != nil {
			return again, err
		}
		again = task.Sooner(again, task.Sooner(retryAt, report.Again))
		if ours, err := lock.Renew(ctx); !ours {
			return again, err
		}
	}
	return again, nil
}

// next returns the entry whose turn it is. If that has to wait for a rest to end, it returns that time instead.
func (q *Queue) next() (first *connection.Notice, restEnds time.Time, err error) {
	due, err := q.store.DueNotices(q.tasks.Running, q.channel, task.Now(), 1)
	if err != nil || len(due) == 0 {
		return nil, restEnds, err
	}
	if wait := q.rest.left(due[0]); wait > 0 {
		return nil, task.After(wait), nil
	}
	return &due[0], restEnds, nil
}

// settle commits an outcome, and says when its entries are next due, or zero.
func (q *Queue) settle(first connection.Notice, r Report) (retryAt time.Time, err error) {
	q.rest.note(r.Outcome, first)
	switch r.Outcome {
	case Withheld:
		return retryAt, nil
	case Done:
		return retryAt, q.records.Insist(func() error { return q.remove(r) }) // or they would be sent again
	}

	now := task.Now()
	for i := range r.Notices {
		n := &r.Notices[i]
		switch r.Outcome {
		case GivenUp:
			n.GiveUp(r.Cause.Error(), now)
		case Unreachable:
			n.LastError = r.Cause.Error()
		default:
			n.StepAside(r.Cause.Error(), now)
			retryAt = task.Sooner(retryAt, n.DueAt)
		}
	}
	if r.Outcome == Failed && first.Stuck(now) {
		q.records.RaiseOrLog(alerts.Stuck(r.Notices, r.Cause, now))
	}
	if r.Record == nil {
		return retryAt, q.store.ReviseNotices(q.tasks.Grace, r.Notices...)
	}
	return retryAt, q.records.Settle(q.tasks.Grace, r.Notices, r.decision())
}

func (q *Queue) remove(r Report) error {
	if r.Record != nil {
		err := q.records.Settle(q.tasks.Lasting, r.Notices, r.decision())
		// A row that someone has locked in the database costs its line of history, and holds up nothing.
		if !errors.Is(err, store.ErrLocked) {
			return err
		}
	}
	return q.store.DeleteNotices(q.tasks.Lasting, connection.KeysOf(r.Notices)...)
}

// decision has each connection record the message once, however many of its entries that had.
func (r Report) decision() commit.Decision {
	return func(c *connection.Connection, n *connection.Notice, now time.Time) (stays bool) {
		first := slices.IndexFunc(r.Notices, func(other connection.Notice) bool { return other.ConnectionID == n.ConnectionID })
		if c != nil && r.Notices[first].Key == n.Key {
			r.Record(c, *n, now)
		}
		return r.Outcome != Done
	}
}
