package refresh

import (
	"context"
	"errors"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// fallbackPatience is how long a caller waits for a refresh while the stored token would still do.
const fallbackPatience = 5 * time.Second

// Access is Token for a caller who needs nothing else of the connection.
func (r *Refresher) Access(ctx context.Context, id string, d connection.Demand) (connection.Access, error) {
	if a, found := r.store.Cached(ctx, id); found && a.Meets(d, task.Now()) {
		r.background.called()
		return a, nil
	}
	c, err := r.Token(ctx, id, d)
	if err != nil {
		return connection.Access{}, err
	}
	return c.Access(), nil
}

// Token returns a connection whose access token is valid, refreshed first if the demand needs it.
// If that refresh fails, a plain demand gets the stored token for as long as it is valid.
// The connection may lack its history. The errors to expect are *ReauthError, *UnavailableError and store.ErrNotFound.
func (r *Refresher) Token(ctx context.Context, id string, d connection.Demand) (*connection.Connection, error) {
	r.background.called()
	c, err := r.store.GetToServe(ctx, id)
	if err != nil {
		return nil, err
	}
	if c.Meets(d, task.Now()) {
		return c, nil
	}
	if c.Authorized() && !c.Refreshable() {
		return r.lastToken(ctx, id, d)
	}
	// A forced refresh may try a dead grant once more: a provider can be wrong for a long time.
	if c.Status == connection.Pending || c.Status == connection.NeedsReauth && !d.Force && !c.ClientCredentials() {
		return nil, r.reauth(c)
	}

	before, insists := c, d.Force || d.Rejected != "" && d.Rejected == c.Grant.AccessToken
	patience := Lease
	if now := task.Now(); !insists && c.Valid(now) {
		patience = min(fallbackPatience, c.Grant.AccessExpiresAt.Sub(now)/2)
	}
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	obstacle := r.demand(waiting, before, d)

	if c, err = r.store.Get(ctx, id); err != nil {
		return nil, err
	}
	switch now := task.Now(); {
	case c.Status == connection.NeedsReauth || c.Status == connection.Pending:
		return nil, r.reauth(c)
	case c.Valid(now) && (!insists || renewed(before, c)):
		return c, nil
	case obstacle != nil:
		return nil, obstacle
	default:
		return nil, r.notYet(c, connection.Demand{}, now)
	}
}

// renewed reports whether c has been given tokens since it was before.
func renewed(before, c *connection.Connection) bool {
	return c.Generation != before.Generation || !c.Grant.IssuedAt.Equal(before.Grant.IssuedAt) ||
		c.Grant.AccessToken != before.Grant.AccessToken
}

// untriedSince wants a refresh unless one has been tried since the connection was before.
func untriedSince(before *connection.Connection) want {
	return func(c *connection.Connection) bool {
		return !renewed(before, c) && c.Grant.Refreshes == before.Grant.Refreshes && c.Trouble.Failures == before.Trouble.Failures
	}
}

// demand returns once a refresh has been tried since the caller read before, by whichever caller,
// sweep or node, or with the reason why none can be.
func (r *Refresher) demand(ctx context.Context, before *connection.Connection, d connection.Demand) error {
	if now := task.Now(); now.Before(before.RefreshableAt(r.settings.Load().Setups[before.Provider].Policy, d, now)) {
		return r.notYet(before, d, now)
	}
	untried := untriedSince(before)
	for {
		req := r.queue(before.Provider).request(before.ID, blame.Demand, limiter.Awaited)
		f, started := r.flights.Start(before.ID, req.urgency, func() error {
			// Refuse at once what is bound to be refused after a wait for a slot.
			if err := req.check(); err != nil {
				return err
			}
			return req.refresh(untried)
		})
		if f.Urgency != nil {
			f.Urgency.Raise(limiter.Awaited)
		}
		select {
		case <-f.Done:
		case <-ctx.Done():
			return problem.ErrSlow
		}
		// What stopped another's flight may not stop a caller's, so that is no answer yet.
		leased := errors.Is(f.Err, store.ErrLeased)
		switch {
		case errors.Is(f.Err, problem.ErrStopping), started && f.Err != nil && !leased && !errors.Is(f.Err, errUnwanted):
			return f.Err
		case started && !leased:
			return nil
		}
		if tried, err := r.watchOther(ctx, before.ID, untried, leased); tried || err != nil {
			return err
		}
	}
}

// watchOther reports whether someone else's refresh has ended. If another node holds the lease,
// it watches the record for a while, which costs none of the provider's rate limit.
func (r *Refresher) watchOther(ctx context.Context, id string, untried want, leased bool) (bool, error) {
	for range time.Second / records.LockPoll {
		if leased && task.Sleep(r.tasks.Running, records.LockPoll) != nil || ctx.Err() != nil {
			return false, problem.ErrSlow
		}
		c, err := r.store.Get(context.WithoutCancel(ctx), id)
		if err != nil {
			return false, err
		}
		if tried := !untried(c); tried || !leased {
			return tried, nil
		}
	}
	return false, nil
}

func (r *Refresher) notYet(c *connection.Connection, d connection.Demand, now time.Time) error {
	why := "the provider allows no refresh this soon after the last"
	if c.Trouble.Last != "" {
		why = "the last refresh failed: " + c.Trouble.Last
	}
	at := c.RefreshableAt(r.settings.Load().Setups[c.Provider].Policy, d, now)
	return problem.Unavailable(why, max(at.Sub(now), time.Second))
}

// lastToken serves a grant that has no refresh token, and notices its end.
func (r *Refresher) lastToken(ctx context.Context, id string, d connection.Demand) (*connection.Connection, error) {
	c, err := r.records.Update(ctx, id, records.Existing(func(ch *records.Change) error {
		c := ch.Connection
		return records.Changed(c.Status != connection.NeedsReauth && (c.Reject(d.Rejected, ch.Now) || !c.Valid(ch.Now)))
	}))
	switch {
	case err != nil:
		return nil, err
	case !c.Valid(task.Now()):
		return nil, r.reauth(c)
	case d.Force:
		return nil, problem.Invalid("the provider gave no refresh token, so this connection cannot be refreshed; its access token is served until it ends")
	}
	return c, nil
}

func (r *Refresher) reauth(c *connection.Connection) error {
	return &ReauthError{Connection: c, Link: r.links.For(c, "")}
}

// ReauthError says that only the user can make the connection work: it is pending or dead.
type ReauthError struct {
	Connection *connection.Connection
	Link       link.Link
}

func (e *ReauthError) Error() string { return e.Connection.Explain() }
