// Package census answers the questions that the rules ask about many connections at once. It only reads.
package census

import (
	"context"
	"iter"
	"slices"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Take is the census for a verdict on c.
func Take(ctx context.Context, st *store.Store, p *blame.Provider, c *connection.Connection) (blame.Census, error) {
	another := func(other *connection.Connection) bool { return other.CouldControl() && other.ID != c.ID }
	others, err := find(ctx, st, p.Name, 1, another, connection.Active, connection.Expiring, connection.Failing)
	if err != nil {
		return blame.Census{}, err
	}
	n, err := Refusals(ctx, st, p, c.Grant.IssuedAt)
	n.Alone = len(others) == 0
	if err != nil || !p.Policy.OneGrant {
		return n, err
	}

	// A parked grant has ended some connection's, and will mend it.
	parked, err := st.DueNotices(ctx, connection.GrantChannel, task.After(time.Hour), 100)
	if slices.ContainsFunc(parked, func(grant connection.Notice) bool { return grant.Subject == p.Policy.Client.ID }) {
		n.Unsure = "someone has signed in, and their new grant may be for this account"
	}
	return n, err
}

// Refusals counts a provider's connections, and the refusals that bear on a grant that last worked at a given time.
func Refusals(ctx context.Context, st *store.Store, p *blame.Provider, workedAt time.Time) (n blame.Census, err error) {
	counts, err := st.Counts(ctx)
	if err != nil {
		return n, err
	}
	n.Live = connection.Live(counts[p.Name])
	openFrom, confirmedFrom := p.CountsFrom(workedAt, task.Now())
	n.Open, _, err = st.Refusals(ctx, p.Name, openFrom)
	if err != nil {
		return n, err
	}
	_, n.Confirmed, err = st.Refusals(ctx, p.Name, confirmedFrom)
	return n, err
}

// Untroubled returns up to limit of a provider's connections that are fit for a probe. It does not search the failing:
// they are tried again anyway, and when all are refused, each refusal would have all the others read.
func Untroubled(ctx context.Context, st *store.Store, p *blame.Provider, limit int) ([]*connection.Connection, error) {
	return find(ctx, st, p.Name, limit, p.Untroubled, connection.Active, connection.Expiring)
}

// find returns up to limit of a provider's connections that fit, from each status in turn.
func find(
	ctx context.Context, st *store.Store, provider string, limit int, fit func(*connection.Connection) bool, among ...connection.Status,
) (found []*connection.Connection, err error) {
	for _, status := range among {
		for c, err := range Each(ctx, st, store.Filter{Provider: provider, Status: status, Limit: limit + 3}) {
			if err != nil {
				return nil, err
			}
			if fit(c) {
				found = append(found, c)
			}
			if len(found) == limit {
				return found, nil
			}
		}
	}
	return found, nil
}

// Holds counts a provider's held refusals.
func Holds(ctx context.Context, st *store.Store, provider string) (blame.Holds, error) {
	stored, err := st.Holds(ctx, provider)
	held := blame.Holds{}
	for hold, n := range stored {
		held[hold.Current()] += n
	}
	return held, err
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
