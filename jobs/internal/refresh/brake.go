package refresh

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/connection"
	"keeper/internal/duration"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// brake is a lane's work of telling a provider that refuses everyone from users who revoke.
//
// Left to their schedules, connections would meet such a provider over hours, and the first would be
// mailed before enough had been refused to set the brake. So each refusal has two other connections
// refreshed early, as witnesses. If they work, that is the end of it; if not, they call witnesses in
// turn, until the brake is on. A rate limit can make that slow, so meanwhile no refusal is confirmed
// unless some refresh has worked since.
type brake struct {
	worker   *task.Worker
	workedAt atomic.Pointer[time.Time] // when a refresh that worked was last sent

	mu        sync.Mutex
	witnesses int       // how many are wanted, of any owner
	owners    []string  // whose other connections to check too, so that one mail covers them
	refusedAt time.Time // of the latest refusal
	offUntil  time.Time // a long count has just found the brake off
}

// suspect follows up a refusal that nothing explains.
func (l *lane) suspect(c *connection.Connection) {
	if on, _, err := l.braked(false); on || err != nil {
		return
	}
	b := &l.brake
	b.mu.Lock()
	b.witnesses, b.refusedAt = b.witnesses+2, c.Trouble.LastAt
	if len(b.owners) < records.Batch {
		b.owners = append(b.owners, c.Email)
	}
	b.mu.Unlock()
	b.worker.Kick()
}

// holds reports whether a connection's second refusal must stay unconfirmed.
func (l *lane) holds(c *connection.Connection) (bool, error) {
	state, err := l.e.store.ProviderState(l.e.tasks.Running, l.name)
	if err != nil || !c.Trouble.RefusedAt.After(state.ReleasedAt) {
		return false, err // the operator has answered for it
	}
	worked := l.brake.workedAt.Load()
	alibi := worked != nil && worked.After(c.Trouble.RefusedAt)
	// A fleet can be too large for its share to be reached within the window at all.
	on, many, err := l.braked(!alibi && c.Trouble.Held && time.Since(c.Trouble.RefusedAt) >= l.e.settings.Load().Brake.Window)
	return on || many && !alibi, err
}

// braked reports whether the brake is on, first setting it if the refusals call for it, and whether
// they are enough in number. With anyShare set, that is all that it takes.
func (l *lane) braked(anyShare bool) (on, many bool, err error) {
	e, now := l.e, task.Now()
	state, err := e.store.ProviderState(e.tasks.Running, l.name)
	l.brake.mu.Lock()
	recently := now.Before(l.brake.offUntil) && !anyShare
	l.brake.mu.Unlock()
	if err != nil || !state.BrakedAt.IsZero() || recently {
		return !state.BrakedAt.IsZero(), true, err
	}
	limits := e.settings.Load().Brake
	since := now.Add(-limits.Window)
	if anyShare {
		since = since.Add(-limits.Window)
	}
	if state.ReleasedAt.After(since) {
		since = state.ReleasedAt
	}
	open, confirmed, err := e.store.Refusals(e.tasks.Running, l.name, since)
	refused := open + confirmed
	if err != nil || refused < limits.Count {
		return false, false, err
	}
	live, err := l.live()
	if err != nil {
		return false, true, err
	}
	if !anyShare && float64(refused) < limits.Share*float64(live+confirmed) {
		if refused > 500 { // counting anew for each would take quadratic time
			l.brake.mu.Lock()
			l.brake.offUntil = now.Add(time.Duration(refused) * 20 * time.Microsecond)
			l.brake.mu.Unlock()
		}
		return false, true, nil
	}
	return true, true, e.records.UpdateProvider(e.tasks.Running, l.name, func(s *connection.ProviderState, now time.Time) ([]connection.Notice, error) {
		if !s.BrakedAt.IsZero() || !s.ReleasedAt.Equal(state.ReleasedAt) {
			return nil, store.ErrUnchanged
		}
		s.BrakedAt, s.BrakeToldAt = now, now
		return []connection.Notice{brakeAlert(l.name, refused, now)}, nil
	})
}

// live counts the provider's connections that keeper is keeping alive.
func (l *lane) live() (int, error) {
	counts, err := l.e.store.Counts(l.e.tasks.Running)
	return Living(counts[l.name]), err
}

func Living(counts map[connection.Status]int) int {
	return counts[connection.Active] + counts[connection.Expiring] + counts[connection.Failing]
}

// tendBrake lifts a brake that holds nothing any more, and otherwise reminds the operator daily.
func (l *lane) tendBrake(state connection.ProviderState) error {
	if state.BrakedAt.IsZero() {
		return nil
	}
	e := l.e
	open, _, err := e.store.Refusals(e.tasks.Running, l.name, time.Time{})
	if err != nil {
		return err
	}
	return e.records.UpdateProvider(e.tasks.Running, l.name, func(s *connection.ProviderState, now time.Time) ([]connection.Notice, error) {
		switch {
		case s.BrakedAt.IsZero():
		case open == 0:
			s.Release(now)
			return nil, nil
		case now.Sub(s.BrakeToldAt) >= duration.Day:
			s.BrakeToldAt = now
			return []connection.Notice{brakeAlert(l.name, open, now)}, nil
		}
		return nil, store.ErrUnchanged
	})
}

// callWitnesses runs one round. Its refusals kick the next.
func (l *lane) callWitnesses() (time.Time, error) {
	b := &l.brake
	b.mu.Lock()
	count, owners, refusedAt := min(b.witnesses, 10*records.Batch), b.owners, b.refusedAt
	b.witnesses, b.owners = 0, nil
	b.mu.Unlock()
	fit := func(c *connection.Connection, p connection.Policy, now time.Time) bool {
		return c.Witnesses(p, refusedAt, now)
	}
	ids, err := l.witnesses(count, owners, fit)
	if err != nil {
		return time.Time{}, err
	}
	var flights []*task.Flight
	for _, id := range ids {
		if state, err := l.e.store.ProviderState(l.e.tasks.Running, l.name); err != nil || !state.BrakedAt.IsZero() {
			return time.Time{}, err
		}
		if f := l.dispatch(id, limiter.Scheduled, fit); f != nil {
			flights = append(flights, f)
		}
	}
	for _, f := range flights {
		<-f.Done
	}
	return time.Time{}, nil
}

// witnesses picks the owners' other connections, and count more of those that are due soonest.
func (l *lane) witnesses(count int, owners []string, fit want) (ids []string, err error) {
	const perOwner = 20
	e, policy, now := l.e, l.e.settings.Load().Policies[l.name], task.Now()
	picked := map[string]bool{}
	pick := func(c *connection.Connection) bool {
		if picked[c.ID] || !fit(c, policy, now) {
			return false
		}
		picked[c.ID], ids = true, append(ids, c.ID)
		return true
	}
	for _, owner := range owners {
		page, err := e.store.List(e.tasks.Running, store.Filter{Provider: l.name, Email: owner, Limit: perOwner})
		if err != nil {
			return nil, err
		}
		for _, c := range page.Connections {
			pick(c)
		}
	}
	if live, err := l.live(); err != nil || live < e.settings.Load().Brake.Count {
		return ids, err
	}
	next, err := e.store.Upcoming(e.tasks.Running, store.Queue{Provider: l.name}, count+records.Batch)
	for i := 0; i < len(next) && count > 0; i++ {
		if c, err := e.store.Get(e.tasks.Running, next[i].ID); err == nil && pick(c) {
			count--
		}
	}
	return ids, err
}

func brakeAlert(provider string, refused int, now time.Time) connection.Notice {
	return records.Alert(now, fmt.Sprintf("Provider %s refused many grants together: user mail is held", provider),
		fmt.Sprintf("%d connections were refused. That many at once is more often a fault at the provider, "+
			"or a changed client_id or environment, than users who revoke.", refused),
		"keeper has kept their tokens and checks them again at least hourly. Those that recover are never mailed. This alert repeats daily.",
		BrakeRemedy(provider))
}

func BrakeRemedy(provider string) string {
	return fmt.Sprintf("See them with `keeper list --provider %[1]s --status failing`. "+
		"If the grants really are gone, run `keeper resume %[1]s` to mail their users.", provider)
}
