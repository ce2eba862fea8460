package refresh

import (
	"context"
	"errors"
	"time"

	"keeper/internal/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// fallbackPatience is how long a caller waits for a refresh while the stored token would still do.
const fallbackPatience = 5 * time.Second

// Token returns a connection whose access token is valid, refreshed first if the demand needs it.
// If that refresh fails, a plain demand gets the stored token for as long as it is valid.
// The connection may lack its history. The errors to expect are *ReauthError, *UnavailableError and store.ErrNotFound.
func (e *Refresher) Token(ctx context.Context, id string, d connection.Demand) (*connection.Connection, error) {
	e.courtesy.called()
	c, err := e.store.GetWithoutHistory(ctx, id)
	if err != nil {
		return nil, err
	}
	if c.Meets(d, task.Now()) {
		return c, nil
	}
	if c.Authorized() && c.Grant.RefreshToken == "" {
		return e.lastToken(ctx, id, d)
	}
	// A forced refresh may try a dead grant once more: a provider can be wrong for a long time.
	if c.Status == connection.Pending || c.Status == connection.NeedsReauth && !d.Force {
		return nil, e.reauth(c)
	}

	before, insists := c, d.Force || d.Rejected != "" && d.Rejected == c.Grant.AccessToken
	patience := Lease
	if now := task.Now(); !insists && c.Valid(now) {
		patience = min(fallbackPatience, c.Grant.AccessExpiresAt.Sub(now)/2)
	}
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	obstacle := e.demand(waiting, before, d)

	if c, err = e.store.Get(ctx, id); err != nil {
		return nil, err
	}
	switch now := task.Now(); {
	case c.Status == connection.NeedsReauth || c.Status == connection.Pending:
		return nil, e.reauth(c)
	case c.Valid(now) && (!insists || renewed(before, c)):
		return c, nil
	case obstacle != nil:
		return nil, obstacle
	default:
		return nil, e.notYet(c, connection.Demand{}, now)
	}
}

// renewed reports whether c has been given tokens since it was before.
func renewed(before, c *connection.Connection) bool {
	return c.Generation != before.Generation || !c.Grant.IssuedAt.Equal(before.Grant.IssuedAt) ||
		c.Grant.AccessToken != before.Grant.AccessToken
}

// demand returns once a refresh has been tried since the caller read before, by whichever caller,
// sweep or node, or with the reason why none can be.
func (e *Refresher) demand(ctx context.Context, before *connection.Connection, d connection.Demand) error {
	if now := task.Now(); now.Before(before.RefreshableAt(e.settings.Load().Policies[before.Provider], d)) {
		return e.notYet(before, d, now)
	}
	untried := func(c *connection.Connection, _ connection.Policy, _ time.Time) bool {
		return !renewed(before, c) && c.Grant.Refreshes == before.Grant.Refreshes && c.Trouble.Failures == before.Trouble.Failures
	}
	l := e.lane(before.Provider)
	for {
		f, started := e.flights.Start(before.ID, func() error {
			// Refuse at once what is bound to be refused after a wait for a slot.
			if _, err := l.standing(limiter.Awaited); err != nil {
				return err
			}
			if err := l.slots.Enter(e.tasks.Running, limiter.Awaited); err != nil {
				return err
			}
			return l.refresh(before.ID, limiter.Awaited, untried)
		})
		select {
		case <-f.Done:
		case <-ctx.Done():
			return problem.ErrSlow
		}
		leased := errors.Is(f.Err, store.ErrLeased)
		if f.Err != nil && !leased && !errors.Is(f.Err, errUnwanted) {
			return f.Err
		}
		if started && !leased {
			return nil
		}
		if tried, err := e.watchOther(ctx, before.ID, untried, leased); tried || err != nil {
			return err
		}
	}
}

// watchOther reports whether someone else's refresh has ended. If another node holds the lease,
// it watches the record for a while, which costs none of the provider's rate limit.
func (e *Refresher) watchOther(ctx context.Context, id string, untried want, leased bool) (bool, error) {
	for range time.Second / records.LockPoll {
		if leased && task.Sleep(e.tasks.Running, records.LockPoll) != nil || ctx.Err() != nil {
			return false, problem.ErrSlow
		}
		c, err := e.store.Get(context.WithoutCancel(ctx), id)
		if err != nil {
			return false, err
		}
		if tried := !untried(c, connection.Policy{}, time.Time{}); tried || !leased {
			return tried, nil
		}
	}
	return false, nil
}

func (e *Refresher) notYet(c *connection.Connection, d connection.Demand, now time.Time) error {
	why := "the provider allows no refresh this soon after the last"
	if c.Trouble.Last != "" {
		why = "the last refresh failed: " + c.Trouble.Last
	}
	at := c.RefreshableAt(e.settings.Load().Policies[c.Provider], d)
	return problem.Unavailable(why, max(at.Sub(now), time.Second))
}

// lastToken serves a grant that has no refresh token, and notices its end.
func (e *Refresher) lastToken(ctx context.Context, id string, d connection.Demand) (*connection.Connection, error) {
	c, err := e.records.Update(ctx, id, records.Existing(func(ch *records.Change) error {
		c := ch.Connection
		return records.Changed(c.Status != connection.NeedsReauth && (c.Reject(d.Rejected, ch.Now) || !c.Valid(ch.Now)))
	}))
	switch {
	case err != nil:
		return nil, err
	case !c.Valid(task.Now()):
		return nil, e.reauth(c)
	case d.Force:
		return nil, problem.Invalid("the provider gave no refresh token, so this connection cannot be refreshed; its access token is served until it ends")
	}
	return c, nil
}

func (e *Refresher) reauth(c *connection.Connection) error {
	return &ReauthError{Connection: c, Link: e.links.For(c, "")}
}

// ReauthError says that only the user can make the connection work: it is pending or dead.
type ReauthError struct {
	Connection *connection.Connection
	Link       link.Link
}

func (e *ReauthError) Error() string { return e.Connection.Explain() }
