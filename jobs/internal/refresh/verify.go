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
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/gate"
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

// Verify makes one ordinary refresh, and compares the answer with what the provider's configuration expects.
// It gives an error if no request was sent. The errors to expect are those of Token.
func (r *Refresher) Verify(ctx context.Context, id string) (Verification, error) {
	waiting, cancel := context.WithTimeout(ctx, gate.Lease)
	defer cancel()
	a, err := r.refreshAlone(waiting, id)
	if err != nil {
		return Verification{}, err
	}
	after, err := r.store.GetWithoutHistory(ctx, id)
	if err != nil {
		return Verification{}, err
	}
	if after.Generation != a.outcome.Connection.Generation {
		return Verification{}, problem.Unavailable("the connection was given a new grant meanwhile; try again", time.Second)
	}
	return a.compare(after), nil
}

// compare holds the attempt's answer against the configuration.
func (a *attempt) compare(after *connection.Connection) Verification {
	p, f := a.request.Provider, a.outcome.Failure
	v := Verification{Provider: p}
	seen := drift.Refresh{
		Before:  a.outcome.Connection,
		After:   after,
		SentAt:  a.outcome.SentAt,
		Usable:  f == nil,
		Checked: a.tokens.Checked,
		Account: a.tokens.Account,
	}
	if f != nil {
		v.Failure = f.Message
		if f.Reading == nil {
			return v
		}
		seen.Reading = *f.Reading
	} else if a.tokens.Explain != nil {
		seen.Reading = *a.tokens.Explain()
	}

	unnamed := seen.Usable && seen.Account.ID == "" && !after.ClientCredentials()
	// Using the new access token may end the old pair, so it must be the one that is stored.
	stored := after.Grant.AccessToken == a.tokens.AccessToken
	if unnamed && stored && p.CanIdentify() {
		var err error
		seen.Account, err = a.lookUp(after)
		if err != nil {
			seen.LookupError = err.Error()
		}
	}
	v.Findings = drift.Verify(p.Expected(), seen)
	v.Unread = seen.Reading.Unread
	return v
}

// refreshAlone returns an attempt that has been answered. It waits for any other refresh of the connection, whose answer will not do.
func (r *Refresher) refreshAlone(ctx context.Context, id string) (*attempt, error) {
	for {
		c, err := r.store.GetWithoutHistory(ctx, id)
		if err != nil {
			return nil, err
		}
		a := r.queue(c.Provider).attempt(id, blame.Demand, limiter.Awaited)
		err = r.flights.Alone(ctx, id, a.runToVerify)
		if err == nil {
			return a, nil
		}
		if !errors.Is(err, store.ErrLeased) && !errors.Is(err, errUnwanted) {
			return nil, err
		}
		if _, err := r.watchOther(ctx, c, true); err != nil {
			return nil, err
		}
	}
}

// runToVerify refreshes a connection that is in no doubt, at a provider that is not halted. Nothing depends
// on this refresh, so it takes none of the risks that others may.
func (a *attempt) runToVerify() error {
	if err := a.request.Check(); err != nil {
		return err
	}
	if state := a.request.State; state.Halted() {
		return problem.Unavailable(alerts.WhyStopped(state, task.Now()))
	}
	err := a.run(func(c *connection.Connection) bool { return a.obstacle(c) == nil })
	if !errors.Is(err, errUnwanted) {
		return err
	}

	c, err := a.store.GetWithoutHistory(a.request.Waiting, a.id)
	if err != nil {
		return err
	}
	obstacle := a.obstacle(c)
	soonSettled := task.Now().Sub(c.Trouble.InFlightAt) < gate.RequestTimeout
	if obstacle == nil || soonSettled {
		return errUnwanted
	}
	return obstacle
}

// obstacle is why a connection cannot be verified now, or nil.
func (a *attempt) obstacle(c *connection.Connection) error {
	now := task.Now()
	tooSoonBy := c.AllowedAt(a.policy()).Sub(now)
	switch {
	case c.NeedsUser():
		return a.reauth(c)
	case !c.Refreshable():
		return problem.Invalid("the provider gave no refresh token, so there is no refresh to verify; " +
			"check required_scopes and authorize_params, or name its field in reply_fields")
	case c.MayBeSpent():
		why := cmp.Or(c.Trouble.Last, "keeper was stopped")
		return problem.Unavailable("its refresh token may be spent, as the last refresh was refused or never answered ("+why+"); "+
			"verify another connection, or this one once it works again", max(c.NextRefreshAt.Sub(now), time.Second))
	case c.Trouble.Throttled && now.Before(c.Trouble.RetryAt):
		return a.notYet(c, connection.Demand{})
	case tooSoonBy > 0:
		return problem.Unavailable("min_refresh_age allows no refresh this soon after the last; try again in "+duration.Words(tooSoonBy), tooSoonBy)
	}
	return nil
}

// lookUp asks the user endpoint whose the new tokens are, and stores nothing.
func (a *attempt) lookUp(c *connection.Connection) (connection.Account, error) {
	call, err := a.gates.Call(c, limiter.Awaited)
	if err != nil {
		return connection.Account{}, err
	}
	defer call.Close()
	ctx, cancel := context.WithTimeout(call.Context, gate.IdentifyTimeout)
	defer cancel()

	tokens := a.tokens
	if tokens.Scopes == nil {
		tokens.Scopes = c.Grant.Scopes
	}
	return call.Provider.Identify(ctx, tokens)
}
