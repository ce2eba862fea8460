// Package census answers the questions that the rules ask about many connections at once. It only reads.
package census

import (
	"context"
	"iter"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Take counts a provider's connections, and the refusals that bear on a grant that last worked at a given time.
func Take(ctx context.Context, st *store.Store, p *blame.Provider, workedAt time.Time) (n blame.Census, err error) {
	counts, err := st.Counts(ctx)
	if err != nil {
		return n, err
	}
	n.Live, err = people(ctx, st, p.Name, connection.Live(counts[p.Name]))
	if err != nil {
		return n, err
	}
	openFrom, confirmedFrom := p.CountsFrom(workedAt, task.Now())
	n.Open, _, err = st.Refusals(ctx, p.Name, openFrom)
	if err != nil {
		return n, err
	}
	_, n.Confirmed, err = st.Refusals(ctx, p.Name, confirmedFrom)
	return n, err
}

// people takes those that have no person off a count of a provider's live connections, since they are no control
// for a person's. Past a few it does not look: it only matters whether one is alone.
func people(ctx context.Context, st *store.Store, provider string, live int) (int, error) {
	const few = 20
	if live <= 1 || live > few {
		return live, nil
	}
	for _, status := range []connection.Status{connection.Active, connection.Failing} {
		page, err := st.List(ctx, store.Filter{Provider: provider, Status: status, Limit: few})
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
func LongestFailing(ctx context.Context, st *store.Store, provider string) (oldest *connection.Connection, err error) {
	const sample = 100
	page, err := st.List(ctx, store.Filter{Provider: provider, Status: connection.Failing, Limit: sample})
	for _, c := range page.Connections {
		if oldest == nil || c.Trouble.Since.Before(oldest.Trouble.Since) {
			oldest = c
		}
	}
	return oldest, err
}

// Clients counts a sample of a provider's live grants by the Client.ID under which each last worked.
// Those for which that is unknown are left out.
func Clients(ctx context.Context, st *store.Store, provider string) (map[string]int, error) {
	const sample = 1000
	clients := map[string]int{}
	for _, status := range []connection.Status{connection.Active, connection.Expiring, connection.Failing} {
		page, err := st.List(ctx, store.Filter{Provider: provider, Status: status, Limit: sample})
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

// Each yields every connection that a filter lets through, and ends after an error.
func Each(ctx context.Context, st *store.Store, f store.Filter) iter.Seq2[*connection.Connection, error] {
	return func(yield func(*connection.Connection, error) bool) {
		for {
			page, err := st.List(ctx, f)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, c := range page.Connections {
				if !yield(c, nil) {
					return
				}
			}
			if page.Next == "" {
				return
			}
			f.After = page.Next
		}
	}
}
