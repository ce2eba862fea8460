package refresh

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"keeper/internal/rules/blame"
	"keeper/jobs/internal/gate"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/signal"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// A queue is one provider's sweeps.
type queue struct {
	*Refresher
	name string
	gate *gate.Gate

	routine  *task.Worker // runs sweep
	urgent   *task.Worker // runs sweepUrgent
	cutShort atomic.Bool  // a sweep has left work undone because of a stop
}

func (r *Refresher) queue(name string) *queue {
	r.mu.Lock()
	defer r.mu.Unlock()
	if q := r.queues[name]; q != nil {
		return q
	}
	q := &queue{Refresher: r, name: name, gate: r.gates.Of(name)}
	q.routine = r.tasks.NewWorker("refresh "+name, q.sweep)
	q.urgent = r.tasks.NewWorker("settle "+name, q.sweepUrgent)
	r.queues[name] = q
	return q
}

func (q *queue) sweep() (time.Time, error) {
	again, err := q.sweepUrgent()
	if err != nil {
		return time.Time{}, err
	}
	q.urgent.WakeAt(again)
	_, err = q.drain(store.Queue{Provider: q.name})
	return time.Time{}, err
}

// sweepUrgent settles open questions. It keeps its own time, as they cannot wait for cron.
func (q *queue) sweepUrgent() (time.Time, error) {
	if err := q.releaseStrays(); err != nil {
		return time.Time{}, err
	}
	line := store.Queue{Provider: q.name, Urgent: true}
	blockedUntil, err := q.drain(line)
	if err != nil || q.gate.Configured() == nil {
		return time.Time{}, err
	}

	next, err := q.nextDue(line, blockedUntil)
	othersWork := task.After(q.store.Tuning().Poll)
	return task.Sooner(next, othersWork), err
}

// nextDue is when a line that has just been drained next has work, or zero.
func (q *queue) nextDue(line store.Queue, notBefore time.Time) (time.Time, error) {
	upcoming, err := q.store.Upcoming(q.tasks.Running, line, 1)
	if err != nil || len(upcoming) == 0 {
		return time.Time{}, err
	}
	next := slices.MaxFunc([]time.Time{upcoming[0].At, notBefore}, time.Time.Compare)
	if now := task.Now(); next.Before(now) {
		return now.Add(q.store.Tuning().Poll), nil // it could not be claimed, so another node may have it locked
	}
	return next, nil
}

// drain starts a refresh for all of a line that is due, as slots come free. If some may not be sent, it says when to look again.
func (q *queue) drain(line store.Queue) (blockedUntil time.Time, err error) {
	const mostPassedOver = 1000
	began := task.Now()
	var passedOver []string // they stay claimed meanwhile, or the next claim would bring them again
	defer func() {
		for _, id := range passedOver {
			q.unclaim(id)
		}
	}()

	for len(passedOver) < mostPassedOver {
		v, err := q.gate.Look(q.tasks.Running)
		if blocked, ok := errors.AsType[*problem.UnavailableError](err); ok {
			return task.Now().Add(blocked.RetryAfter), nil
		} else if err != nil {
			return time.Time{}, err
		}
		stopped := v.State.Stop(task.Now()) != blame.Running
		if v.State.StopsAll(task.Now()) && !line.Urgent {
			q.leaveUndone()
			return time.Time{}, nil
		}
		ids, err := q.store.Claim(q.tasks.Running, line, began, claimSize(v.Provider), gate.Lease)
		if err != nil {
			return time.Time{}, err
		}
		if len(ids) == 0 {
			break
		}
		for _, id := range ids {
			a := q.attempt(id, blame.Routine, q.priorityOf(id, line))
			if stopped && a.request.Check() != nil {
				passedOver = append(passedOver, id)
				continue
			}
			a.dispatch(dueBy(began))
		}
	}
	if len(passedOver) == 0 {
		return time.Time{}, nil
	}
	q.leaveUndone()
	return task.After(time.Minute), nil
}

// priorityOf puts a lost answer first, be it one that a crash left unheard. Nobody waits for the rest.
func (q *queue) priorityOf(id string, line store.Queue) limiter.Priority {
	if line.Urgent {
		if c, err := q.store.GetWithoutHistory(q.tasks.Running, id); err == nil && c.Trouble.Settling() {
			return limiter.Settling
		}
	}
	return limiter.Background
}

// leaveUndone hands the provider over to its watch, which has the sweep continue once it may.
func (q *queue) leaveUndone() {
	q.cutShort.Store(true)
	q.tasks.Post(signal.Attend{Provider: q.name})
}

// claimSize is no more than can be started soon, since other nodes keep off what is claimed.
func claimSize(p *providers.Provider) int {
	if rate := p.RateLimit(); rate > 0 {
		return max(1, min(p.Concurrency(), int(rate)))
	}
	return p.Concurrency()
}

// dispatch waits for a slot, and starts the refresh of a connection whose lease this node may hold.
// The slot comes before the flight, so that a caller who joins the flight is not behind the whole backlog.
func (a *attempt) dispatch(wanted want) *task.Flight {
	if a.request.TakeSlot() != nil {
		a.unclaim(a.id)
		return nil
	}
	f, started := a.flights.Start(a.id, a.request.Urgency, func() error { return a.run(wanted) })
	if started {
		return f
	}
	a.request.Close()
	// The other flight may have ended its business before the claim was made.
	waiting := a.tasks.Go(func() {
		<-f.Done
		a.unclaim(a.id)
	})
	if !waiting {
		a.unclaim(a.id)
	}
	return f
}
