package refresh

import (
	"cmp"
	"context"
	"errors"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/internal/rules/drift"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// A Verification is what one refresh showed of a provider. It holds no secret.
type Verification struct {
	Provider *providers.Provider
	Failure  string // why the refresh did not work, or ""
	Findings []drift.Finding
	Unread   []connection.UnreadField
}

// heard is the answer to one refresh, for a caller who wants more of it than the connection keeps.
type heard struct {
	blame.Outcome
	tokens connection.Tokens
}

// Verify makes one ordinary refresh, and compares the answer with what the provider's configuration expects.
// It gives an error if no request was sent. The errors to expect are those of Token.
func (r *Refresher) Verify(ctx context.Context, id string) (v Verification, err error) {
	waiting, cancel := context.WithTimeout(ctx, Lease)
	defer cancel()
	req, err := r.refreshAlone(waiting, id)
	if err != nil {
		return v, err
	}
	h := req.heard
	after, err := r.store.GetWithoutHistory(ctx, id)
	if err != nil {
		return v, err
	}
	if after.Generation != h.Connection.Generation {
		return v, problem.Unavailable("the connection was given a new grant meanwhile; try again", time.Second)
	}
	v.Provider = req.provider
	seen := drift.Refresh{Before: h.Connection, After: after, SentAt: h.SentAt, Usable: h.Failure == nil, Checked: h.tokens.Checked, Account: h.tokens.Account}
	switch f := h.Failure; {
	case f == nil && h.tokens.Explain != nil:
		seen.Reading = *h.tokens.Explain()
	case f != nil && f.Reading != nil:
		v.Failure, seen.Reading = f.Message, *f.Reading
	case f != nil:
		v.Failure = f.Message
		return v, nil
	}
	// Using the new access token may end the old pair, so it must be the one that is stored.
	if seen.Usable && seen.Account.ID == "" && !after.ClientCredentials() && req.provider.CanIdentify() &&
		after.Grant.AccessToken == h.tokens.AccessToken {
		seen.Account, seen.LookupError = r.lookUp(after, h.tokens)
	}
	v.Findings, v.Unread = drift.Verify(req.provider.Expected(), seen), seen.Reading.Unread
	return v, nil
}

// refreshAlone returns a request that has been answered. It waits for any other refresh of the connection, whose answer will not do.
func (r *Refresher) refreshAlone(ctx context.Context, id string) (*request, error) {
	for {
		c, err := r.store.GetWithoutHistory(ctx, id)
		if err != nil {
			return nil, err
		}
		req := r.queue(c.Provider).request(id, blame.Demand, limiter.Awaited)
		err = r.flights.Alone(ctx, id, req.refreshToVerify)
		switch {
		case err == nil:
			return req, nil
		case !errors.Is(err, store.ErrLeased) && !errors.Is(err, errUnwanted):
			return nil, err
		}
		if _, err := r.watchOther(ctx, id, untriedSince(c), true); err != nil {
			return nil, err
		}
	}
}

// refreshToVerify refreshes a connection that is in no doubt, at a provider that is not halted. Nothing depends
// on this refresh, so it takes none of the risks that others may.
func (req *request) refreshToVerify() error {
	if err := req.check(); err != nil {
		return err
	}
	if req.state.Halted() {
		return problem.Unavailable(req.state.WhyStopped(task.Now()))
	}
	var obstacle error
	req.heard = new(heard)
	err := req.refresh(func(c *connection.Connection) bool {
		obstacle = req.obstacle(c)
		return obstacle == nil
	})
	if !errors.Is(err, errUnwanted) {
		return err
	}
	c, err := req.store.GetWithoutHistory(req.waiting, req.id)
	if err != nil {
		return err
	}
	// A refresh in flight elsewhere will soon be settled.
	if obstacle = req.obstacle(c); obstacle == nil || !c.Trouble.InFlightAt.IsZero() && task.Now().Sub(c.Trouble.InFlightAt) < RequestTimeout {
		return errUnwanted
	}
	return obstacle
}

// obstacle is why a connection cannot be verified now, or nil.
func (req *request) obstacle(c *connection.Connection) error {
	now := task.Now()
	switch allowed := c.AllowedAt(req.state.Policy); {
	case c.Status == connection.Pending || c.Status == connection.NeedsReauth:
		return req.reauth(c)
	case !c.Refreshable():
		return problem.Invalid("the provider gave no refresh token, so there is no refresh to verify; check required_scopes and authorize_params, or name its field in reply_fields")
	case c.MayBeSpent():
		return problem.Unavailable("its refresh token may be spent, as the last refresh was refused or never answered ("+cmp.Or(c.Trouble.Last, "keeper was stopped")+"); "+
			"verify another connection, or this one once it works again", max(c.NextRefreshAt.Sub(now), time.Second))
	case c.Trouble.Throttled && now.Before(c.Trouble.RetryAt):
		return req.notYet(c, connection.Demand{}, now)
	case now.Before(allowed):
		return problem.Unavailable("min_refresh_age allows no refresh this soon after the last; try again in "+duration.Words(allowed.Sub(now)), allowed.Sub(now))
	}
	return nil
}

// lookUp asks the user endpoint whose tokens these are, and stores nothing.
func (r *Refresher) lookUp(c *connection.Connection, tokens connection.Tokens) (account connection.Account, why string) {
	err := r.Call(c, func(ctx context.Context, call Call) (err error) {
		ctx, cancel := context.WithTimeout(ctx, IdentifyTimeout)
		defer cancel()
		if tokens.Scopes == nil {
			tokens.Scopes = c.Grant.Scopes
		}
		account, err = call.Provider.Identify(ctx, tokens)
		return err
	})
	if err != nil {
		why = err.Error()
	}
	return account, why
}
