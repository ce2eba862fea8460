package refresh

import (
	"context"
	"errors"
	"math"
	"time"

	"keeper/internal/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// A lane is one provider's queue and limits. Lanes share nothing that a provider can hold up.
type lane struct {
	e    *Refresher
	name string

	slots limiter.Semaphore // requests being readied, or out
	wire  limiter.Semaphore // requests out
	turn  limiter.Semaphore // held while waiting for the rate limit, so that priority applies there too
	trial limiter.Semaphore // held by the one request that tries unproven credentials

	routine, urgent *task.Worker
	brake           brake
}

func (e *Refresher) lane(name string) *lane {
	e.mu.Lock()
	defer e.mu.Unlock()
	l := e.lanes[name]
	if l == nil {
		l = &lane{e: e, name: name}
		l.slots.Size, l.wire.Size, l.turn.Size, l.trial.Size = l.capacity, l.concurrency, limiter.One, limiter.One
		l.routine = e.tasks.NewWorker("refresh "+name, l.sweep)
		l.urgent = e.tasks.NewWorker("settle "+name, l.sweepUrgent)
		l.brake.worker = e.tasks.NewWorker("witness "+name, l.callWitnesses)
		e.lanes[name] = l
	}
	return l
}

// provider is nil once a reload has removed it.
func (l *lane) provider() *providers.Provider { return l.e.settings.Load().Providers[l.name] }

func (l *lane) concurrency() int {
	if p := l.provider(); p != nil {
		return p.Concurrency()
	}
	return 1
}

// capacity lets some refreshes commit "in flight" while they wait their turn, so that the provider's
// concurrency is not spent on the disk. Not with a rate limit, which they would bunch up against.
func (l *lane) capacity() int {
	n := l.concurrency()
	if p := l.provider(); p != nil && p.RateLimit() == 0 {
		n += int(float64(n) * l.e.store.Tuning().LeaseAhead)
	}
	return n
}

func (l *lane) sweep() (time.Time, error) {
	again, err := l.sweepUrgent()
	if err != nil {
		return time.Time{}, err
	}
	l.urgent.WakeAt(again)
	_, err = l.drain(false)
	return time.Time{}, err
}

// sweepUrgent settles open questions. It keeps its own time, as they cannot wait for cron.
func (l *lane) sweepUrgent() (time.Time, error) {
	blockedUntil, err := l.drain(true)
	switch {
	case err != nil || l.provider() == nil:
		return time.Time{}, err
	case l.e.store.Tuning().Poll > 0:
		return task.Now().Add(l.e.store.Tuning().Poll), nil
	}
	next, err := l.e.store.Upcoming(l.e.tasks.Running, store.Queue{Provider: l.name, Urgent: true}, 1)
	if err != nil || len(next) == 0 {
		return time.Time{}, err
	}
	if next[0].At.Before(blockedUntil) {
		return blockedUntil, nil
	}
	return next[0].At, nil
}

// drain starts a refresh for all that is due in one queue, as slots come free.
// If the provider may not be called, it says when to look again.
func (l *lane) drain(urgent bool) (blockedUntil time.Time, err error) {
	e, before, rank := l.e, task.Now(), limiter.Scheduled
	if urgent {
		rank = limiter.Unsettled
	}
	for {
		s, err := l.standing(rank)
		if blocked, ok := errors.AsType[*problem.UnavailableError](err); ok {
			return task.Now().Add(blocked.RetryAfter), nil
		} else if err != nil {
			return time.Time{}, err
		}
		ids, err := e.store.Claim(e.tasks.Running, store.Queue{Provider: l.name, Urgent: urgent}, before, batchSize(s), Lease)
		if err != nil || len(ids) == 0 {
			return time.Time{}, err
		}
		if s.Halted() {
			l.probe(ids, rank, dueBy(before))
			return task.Now().Add(time.Second), nil
		}
		for _, id := range ids {
			l.dispatch(id, rank, dueBy(before))
		}
	}
}

func dueBy(before time.Time) want {
	return func(c *connection.Connection, _ connection.Policy, _ time.Time) bool {
		return !c.NextRefreshAt.IsZero() && !c.NextRefreshAt.After(before)
	}
}

// probe tries halted credentials with the one of ids that has failed least, in case
// the complaint was about a connection and not the client.
func (l *lane) probe(ids []string, rank limiter.Priority, due want) {
	best, fewest := ids[0], math.MaxInt
	for _, id := range ids {
		if c, err := l.e.store.Get(l.e.tasks.Running, id); err == nil && c.Trouble.Failures < fewest {
			best, fewest = id, c.Trouble.Failures
		}
	}
	for _, id := range ids {
		if id != best {
			l.e.unclaim(id)
		}
	}
	l.dispatch(best, rank, due)
}

// batchSize claims no more than can be started soon, since other nodes keep off what is claimed.
func batchSize(s standing) int {
	const probeChoice = 16
	p := s.provider
	if s.Halted() {
		return probeChoice
	}
	if rate := p.RateLimit(); rate > 0 {
		return max(1, min(p.Concurrency(), int(rate)))
	}
	return p.Concurrency()
}

// dispatch waits for a slot, and starts the refresh of a connection whose lease this node may hold.
// The slot comes before the flight, so that a caller who joins the flight is not behind the whole backlog.
func (l *lane) dispatch(id string, rank limiter.Priority, wanted want) *task.Flight {
	e := l.e
	if l.slots.Enter(e.until(rank), rank) != nil {
		e.unclaim(id)
		return nil
	}
	f, started := e.flights.Start(id, func() error { return l.refresh(id, rank, wanted) })
	if started {
		return f
	}
	l.slots.Leave()
	// The other flight may have ended its business before the claim was made.
	if !e.tasks.Go(func() { <-f.Done; e.unclaim(id) }) {
		e.unclaim(id)
	}
	return f
}

// unclaim gives back the lease of a connection that will not be refreshed after all.
// If it cannot, the lease runs out by itself.
func (e *Refresher) unclaim(id string) {
	e.flights.IfIdle(id, func() { e.release(id) })
}

func (e *Refresher) release(id string) {
	if e.store.Tuning().Failover > 0 && e.records.Problem() != nil {
		return // each try would wait for the database in vain
	}
	_ = e.store.Release(context.Background(), id)
}
