package providers

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"keeper/internal/rules/connection"
)

// CanRevoke reports whether the provider has a revocation endpoint. Before discovery has answered, it may have.
func (p *Provider) CanRevoke() bool {
	at := p.knownEndpoints()
	return at == nil || at.revoke != ""
}

// RevokesByAccessToken reports whether a revocation needs an access token that still works.
func (p *Provider) RevokesByAccessToken() bool { return p.settings.Revoke.Token == "access" }

// Revoke ends a grant at the provider. A grant that is dead already, or has no token, is no error;
// nor is a provider with no endpoint, so ask CanRevoke before saying that anything was revoked.
func (p *Provider) Revoke(ctx context.Context, g connection.Grant) error {
	_, err := p.EnsureRevoked(ctx, g)
	return err
}

// EnsureRevoked is Revoke that also reports whether the provider said that the grant had ended already.
func (p *Provider) EnsureRevoked(ctx context.Context, g connection.Grant) (already bool, err error) {
	at, err := p.endpoints(ctx)
	if err != nil || at.revoke == "" {
		return false, err
	}
	how := p.settings.Revoke
	token := cmp.Or(g.RefreshToken, g.AccessToken)
	if p.RevokesByAccessToken() {
		token = cmp.Or(g.AccessToken, g.RefreshToken)
	}
	if token == "" {
		return false, nil
	}
	c := call{
		on: onRevoke, method: cmp.Or(how.Method, http.MethodPost), url: at.revoke, values: url.Values{}, bearer: token,
		format: cmp.Or(how.Format, p.settings.RequestFormat), auth: cmp.Or(how.Auth, at.revokeAuth, at.auth),
	}
	c.repeatable = !p.OneStrike() && c.auth != authJWT // an assertion is good for one use
	if c.auth != authBearer {
		c.values.Set(cmp.Or(how.Field, "token"), token.Reveal())
	}
	if valueOf(how.Hint) {
		c.values.Set("token_type_hint", "access_token")
		if token == g.RefreshToken {
			c.values.Set("token_type_hint", "refresh_token")
		}
	}
	a, failure := p.send(ctx, at, &c)
	if failure != nil {
		return false, failure
	}
	reply, _ := readDocument(a.body, a.cut)
	switch failure = p.refusal(&c, a, reply); {
	case a.ok() && failure.Code == "":
		return false, nil
	case failure.Class == connection.ByUser && token == cmp.Or(g.RefreshToken, g.AccessToken):
		return true, nil // beside a refresh token, a refused access token says nothing of the grant
	case plainCode(failure.Code) == "invalid_grant":
		failure.Message += "; the token may be another client's, and still work"
	}
	return false, failure
}
