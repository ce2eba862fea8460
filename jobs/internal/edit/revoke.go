package edit

import (
	"cmp"
	"context"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/census"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// revoker returns the provider at which a connection's grant may be revoked, or why there is none.
func (e *Editor) revoker(c *connection.Connection) (p *providers.Provider, whyNot string) {
	p = e.settings.Load().Providers[c.Provider]
	if p == nil {
		return nil, "its provider is not in the configuration"
	}
	if !p.CanRevoke() {
		return nil, p.Title() + " has no endpoint for it; the user can revoke it there"
	}
	if shared, err := e.sharesAccount(c); shared || err != nil {
		return nil, "another connection may use the same account, and some providers would end that one too"
	}
	return p, ""
}

// freshen refreshes a connection whose revocation will need a working access token, while it is still in the store.
// If that fails, revoke says so.
func (e *Editor) freshen(ctx context.Context, id string) {
	c, err := e.store.Get(ctx, id)
	// A second refusal could get its user mailed just before the connection goes.
	if err != nil || c.Grant.RefreshToken == "" || !c.RefusedSince().IsZero() {
		return
	}
	if p, _ := e.revoker(c); p != nil && p.RevokesByAccessToken() {
		// An import's word on when its access token ends may be wrong.
		_, err = e.refresher.Token(ctx, id, connection.Demand{Force: c.Grant.WorkedAt().IsZero()})
		if err != nil {
			e.log.Warn("cannot refresh before revoking", "connection", id, "error", err)
		}
	}
}

func (e *Editor) revoke(c *connection.Connection) Removal {
	p, whyNot := e.revoker(c)
	if p == nil {
		return Removal{Why: whyNot}
	}
	// An endpoint that follows RFC 7009 answers 200 to an expired token, and ends nothing.
	if p.RevokesByAccessToken() && c.Grant.RefreshToken != "" && !c.Valid(task.Now()) {
		why := cmp.Or(c.Trouble.Last, "no refresh could be sent")
		return Removal{Why: p.Title() + " needs a working access token for that, and none could be had (" + why + "); " +
			"the user can revoke it there"}
	}

	call, err := e.gates.Call(c, limiter.Background)
	if err != nil {
		return Removal{Why: err.Error()}
	}
	defer call.Close()
	alreadyEnded, err := call.Provider.EnsureRevoked(call.Context, c.Grant)
	if err == nil {
		return Removal{Revoked: true, AlreadyEnded: alreadyEnded}
	}
	// A revoke endpoint may turn down credentials that the token endpoint takes, so that counts only where it voids them.
	if call.Provider.OneStrike() {
		call.Report(err)
	}
	return Removal{Why: err.Error()}
}

// sharesAccount reports whether another live connection, in any section with the same client, may be to the same
// account. Where an account is unknown, the same address is taken for the same person.
func (e *Editor) sharesAccount(c *connection.Connection) (bool, error) {
	s := e.settings.Load()
	clientOf := func(c *connection.Connection) string { return s.Setups[c.Provider].Policy.Client.ID }
	filters := []store.Filter{{Email: c.Email}}
	if c.Account.ID != "" {
		filters = append(filters, store.Filter{Account: c.Account.ID})
	}
	for _, f := range filters {
		for other, err := range census.Each(e.tasks.Running, e.store, f) {
			if err != nil {
				return false, err
			}
			itself := other.ID == c.ID && other.Generation == c.Generation
			live := other.Authorized() && other.Status != connection.NeedsReauth
			sameClient := clientOf(other) == clientOf(c) || other.Grant.Client.ID == clientOf(c)
			sameAccount := other.Account.ID == c.Account.ID || other.Account.ID == "" || c.Account.ID == ""
			if !itself && live && sameClient && sameAccount {
				return true, nil
			}
		}
	}
	return false, nil
}
