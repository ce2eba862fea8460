package refresh

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// A queue is one provider's sweeps and limits. Queues share nothing that a provider can hold up.
type queue struct {
	*Refresher
	name string

	slots   limiter.Semaphore // requests being readied, or out
	sending limiter.Semaphore // requests out
	pacing  limiter.Semaphore // held while waiting for the rate limit, so that priority applies there too
	alone   limiter.Semaphore // held by the one request that must go alone

	routine, urgent *task.Worker
	cutShort        atomic.Bool  // a sweep has left work undone because of a stop
	changes         atomic.Int64 // how often this node has changed the provider's state
	outcomes        outcomes
}

func (r *Refresher) queue(name string) *queue {
	r.mu.Lock()
	defer r.mu.Unlock()
	q := r.queues[name]
	if q == nil {
		q = &queue{Refresher: r, name: name, outcomes: outcomes{storing: make(chan struct{}, 1)}}
		q.slots.Size, q.sending.Size, q.pacing.Size, q.alone.Size = q.capacity, q.concurrency, limiter.One, limiter.One
		q.routine = r.tasks.NewWorker("refresh "+name, q.sweep)
		q.urgent = r.tasks.NewWorker("settle "+name, q.sweepUrgent)
		r.queues[name] = q
	}
	return q
}

// configured is nil once a reload has removed the provider.
func (q *queue) configured() *providers.Provider { return q.settings.Load().Providers[q.name] }

func (q *queue) concurrency() int {
	if p := q.configured(); p != nil {
		return p.Concurrency()
	}
	return 1
}

// capacity lets some refreshes commit "in flight" while they wait their turn, so that the provider's
// concurrency is not spent on the disk. Not with a rate limit, which they would bunch up against.
func (q *queue) capacity() int {
	n := q.concurrency()
	if p := q.configured(); p != nil && p.RateLimit() == 0 {
		n += int(float64(n) * q.store.Tuning().LeaseAhead)
	}
	return n
}

func (q *queue) sweep() (time.Time, error) {
	again, err := q.sweepUrgent()
	if err != nil {
		return time.Time{}, err
	}
	q.urgent.WakeAt(again)
	_, err = q.drain(false)
	return time.Time{}, err
}

// sweepUrgent settles open questions. It keeps its own time, as they cannot wait for cron.
func (q *queue) sweepUrgent() (time.Time, error) {
	if err := q.releaseStrays(); err != nil {
		return time.Time{}, err
	}
	blockedUntil, err := q.drain(true)
	switch poll := q.store.Tuning().Poll; {
	case err != nil || q.configured() == nil:
		return time.Time{}, err
	case poll > 0:
		return task.Now().Add(poll), nil
	}
	next, err := q.store.Upcoming(q.tasks.Running, store.Queue{Provider: q.name, Urgent: true}, 1)
	if err != nil || len(next) == 0 {
		return time.Time{}, err
	}
	if next[0].At.Before(blockedUntil) {
		return blockedUntil, nil
	}
	return next[0].At, nil
}

// drain starts a refresh for all that is due, urgent or not, as slots come free.
// If some may not be sent, it says when to look again.
func (q *queue) drain(urgent bool) (blockedUntil time.Time, err error) {
	const mostPassedOver = 1000
	before, priority := task.Now(), limiter.Scheduled
	if urgent {
		priority = limiter.Unsettled
	}
	var passedOver []string // they stay claimed meanwhile, or the next claim would bring them again
	defer func() {
		for _, id := range passedOver {
			q.unclaim(id)
		}
	}()
	for len(passedOver) < mostPassedOver {
		v, err := q.look(q.tasks.Running)
		if blocked, ok := errors.AsType[*problem.UnavailableError](err); ok {
			return task.Now().Add(blocked.RetryAfter), nil
		} else if err != nil {
			return time.Time{}, err
		}
		stopped := v.state.Stop(task.Now()) != blame.Running
		if stopped && !urgent {
			q.leaveUndone()
			return time.Time{}, nil
		}
		ids, err := q.store.Claim(q.tasks.Running, store.Queue{Provider: q.name, Urgent: urgent}, before, claimSize(v.provider), Lease)
		if err != nil {
			return time.Time{}, err
		} else if len(ids) == 0 {
			break
		}
		for _, id := range ids {
			req := q.request(id, blame.Routine, priority)
			if stopped && req.check() != nil {
				passedOver = append(passedOver, id)
				continue
			}
			q.dispatch(req, dueBy(before))
		}
	}
	if len(passedOver) == 0 {
		return time.Time{}, nil
	}
	q.leaveUndone()
	return task.Now().Add(time.Minute), nil
}

// leaveUndone hands the provider over to its supervisor, which has the sweep continue once it may.
func (q *queue) leaveUndone() {
	q.cutShort.Store(true)
	q.Attend(q.name)
}

func dueBy(before time.Time) want {
	return func(c *connection.Connection) bool {
		return !c.NextRefreshAt.IsZero() && !c.NextRefreshAt.After(before)
	}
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
func (q *queue) dispatch(req *request, wanted want) *task.Flight {
	if req.takeSlot() != nil {
		q.unclaim(req.id)
		return nil
	}
	f, started := q.flights.Start(req.id, req.urgency, func() error { return req.refresh(wanted) })
	if started {
		return f
	}
	req.close()
	// The other flight may have ended its business before the claim was made.
	if !q.tasks.Go(func() { <-f.Done; q.unclaim(req.id) }) {
		q.unclaim(req.id)
	}
	return f
}

// unclaim gives back the lease of a connection that will not be refreshed after all.
// If it cannot, the lease runs out by itself.
func (r *Refresher) unclaim(id string) { r.flights.IfIdle(id, func() { r.release(id) }) }

func (r *Refresher) release(id string) {
	if r.store.Tuning().Failover > 0 && r.records.Problem() != nil {
		return // each try would wait for the store in vain
	}
	_ = r.store.Release(context.Background(), id)
}
