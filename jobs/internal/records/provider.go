package records

import (
	"context"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Provider reads a provider's state afresh.
func (r *Records) Provider(ctx context.Context, setup blame.Setup) (*blame.Provider, error) {
	state, err := r.store.ProviderState(ctx, setup.Name)
	return blame.Of(state, setup), err
}

// UpdateProvider commits a rule's change to a provider's state, with the alerts that it returns.
// The rule may be given it more than once.
func (r *Records) UpdateProvider(ctx context.Context, setup blame.Setup, rule func(*blame.Provider, time.Time) ([]connection.Notice, error)) error {
	var raised []connection.Notice
	var wrote bool
	err := r.store.UpdateProvider(ctx, setup.Name, func(s *blame.ProviderState) (_ []connection.Notice, err error) {
		p, now := blame.Of(*s, setup), task.Now()
		if !p.Known() {
			p.Introduce(now)
		}
		wasHalted := p.Halted()
		if raised, err = rule(p, now); p.Halted() && !wasHalted {
			raised = append(raised, r.hookHalted(setup.Name, p.Own.Why, now)...)
		}
		*s, wrote = p.State(), err == nil
		return r.Deliverable(raised), err
	})
	if err == nil && wrote {
		r.announce(raised)
		r.On.Provider(setup.Name)
	}
	return err
}

// Introduce puts a setup's credentials in force.
func (r *Records) Introduce(ctx context.Context, setup blame.Setup) error {
	return r.UpdateProvider(ctx, setup, func(p *blame.Provider, now time.Time) ([]connection.Notice, error) {
		p.Introduce(now)
		return nil, nil
	})
}

// Census counts a provider's connections, and the refusals that bear on a grant that last worked at a given time.
func (r *Records) Census(ctx context.Context, p *blame.Provider, workedAt time.Time) (n blame.Census, err error) {
	counts, err := r.store.Counts(ctx)
	if err != nil {
		return n, err
	}
	if n.Live, err = r.people(ctx, p.Name, connection.Live(counts[p.Name])); err != nil {
		return n, err
	}
	open, confirmed := p.CountsFrom(workedAt, task.Now())
	if n.Open, _, err = r.store.Refusals(ctx, p.Name, open); err == nil {
		_, n.Confirmed, err = r.store.Refusals(ctx, p.Name, confirmed)
	}
	return n, err
}

// people takes those that have no person off a count of a provider's live connections, since they are no control
// for a person's. Past a few it does not look: it only matters whether one is alone.
func (r *Records) people(ctx context.Context, provider string, live int) (int, error) {
	const few = 20
	if live <= 1 || live > few {
		return live, nil
	}
	for _, status := range []connection.Status{connection.Active, connection.Failing} {
		page, err := r.store.List(ctx, store.Filter{Provider: provider, Status: status, Limit: few})
		if err != nil {
			return 0, err
		}
		for _, c := range page.Connections {
			if c.ClientCredentials() {
				live--
			}
		}
	}
	return live, nil
}

// LongestFailing returns the longest failing of a sample of a provider's failing connections, or nil.
func (r *Records) LongestFailing(ctx context.Context, provider string) (oldest *connection.Connection, err error) {
	page, err := r.store.List(ctx, store.Filter{Provider: provider, Status: connection.Failing, Limit: Batch})
	for _, c := range page.Connections {
		if oldest == nil || c.Trouble.Since.Before(oldest.Trouble.Since) {
			oldest = c
		}
	}
	return oldest, err
}

// Clients counts a sample of a provider's live grants by the Client.ID under which each last worked.
// Those for which that is unknown are left out.
func (r *Records) Clients(ctx context.Context, provider string) (map[string]int, error) {
	const sample = 1000
	clients := map[string]int{}
	for _, status := range []connection.Status{connection.Active, connection.Expiring, connection.Failing} {
		page, err := r.store.List(ctx, store.Filter{Provider: provider, Status: status, Limit: sample})
		if err != nil {
			return nil, err
		}
		for _, c := range page.Connections {
			clients[c.Grant.Client.ID]++
		}
	}
	delete(clients, "")
	return clients, nil
}
