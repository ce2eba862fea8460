package providers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"keeper/internal/rules/connection"
)

// personalScopes ask for what only a person's grant has. Some servers refuse them in any other.
var personalScopes = []string{"openid", "offline_access"}

// ClientToken gets an access token by the client credentials grant. There is no grant to lose and
// no user to blame, so a failure is the operator's or passes with time.
func (p *Provider) ClientToken(ctx context.Context, params map[string]string) (connection.Tokens, error) {
	at, err := p.endpoints(ctx)
	if err != nil {
		return connection.Tokens{}, err
	}
	s := &p.settings
	values, scopes := p.ask(&endpoints{}, Authorization{Params: params}) // without the required scopes, which are a sign-in's
	scopes = slices.DeleteFunc(scopes, func(scope string) bool { return slices.Contains(personalScopes, scope) })
	fills := p.placeholders("", scopes, params)
	setParams(values, map[string]string{"grant_type": "client_credentials", s.ScopeParam: "{scope}"}, fills)
	setParams(values, s.ClientCredentialsParams, fills)

	asked := strings.Fields(strings.ReplaceAll(values.Get(s.ScopeParam), s.ScopeSeparator, " "))
	tokens, err := p.For(params).token(ctx, at, call{on: onRefresh, values: values}, sources{scopes: asked})
	if f, ok := errors.AsType[*connection.Failure](err); ok {
		if f.Unrecognised = false; f.Class == connection.ByUser {
			f.Class = connection.ByTime
		}
		return connection.Tokens{}, nothingAtStake(f)
	}
	tokens.RefreshToken = ""
	return tokens, err
}

// CheckClientCredentials says why the client credentials grant cannot be used here.
func (p *Provider) CheckClientCredentials() error {
	if p.settings.ClientAuth == authNone {
		return fmt.Errorf(`the client credentials grant needs a client_secret or a private key, `+
			`and [providers.%s] has client_auth = "none"`, p.name)
	}
	return nil
}

// HasSignIn is false for a section that serves only the client credentials grant. Before discovery has answered, it is true.
func (p *Provider) HasSignIn() bool {
	at := p.knownEndpoints()
	return at == nil || at.authorize != ""
}

// CheckSignIn says why the person of a connection with these params could not sign in.
func (p *Provider) CheckSignIn(params map[string]string) error {
	if !p.HasSignIn() {
		return fmt.Errorf("[providers.%s] has no authorize_url, so nobody can sign in there; add it, or use the client credentials grant",
			p.name)
	}
	return p.CheckAddress(params)
}
