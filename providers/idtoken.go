package providers

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"keeper/internal/rules/connection"
)

// wrongAudience is an ID token that was made for another client.
const wrongAudience = "wrong_audience"

// foreignIDToken refuses a sign-in whose ID token names another issuer or client. The token came straight
// from the token endpoint, so its signature adds nothing (OpenID Connect Core 3.1.3.7). What it leaves unsaid is not held against it.
func (p *Provider) foreignIDToken(c *call, reply document) *connection.Failure {
	if c.on != onSignIn {
		return nil
	}
	token := claims(reply.text("id_token"))
	var code, what string
	switch issuer, audiences := token.text("iss"), token.list("aud"); {
	case issuer != "" && !p.knowsIssuer(issuer, token.text("tid"), c.url):
		code = wrongIssuer
		what = fmt.Sprintf("from the issuer %.200q", issuer)
	case len(audiences) > 0 && !slices.ContainsFunc(append(audiences, token.text("azp")), p.isAudience):
		code = wrongAudience
		what = fmt.Sprintf("for the client %.200q", strings.Join(audiences, " "))
	default:
		return nil
	}
	return &connection.Failure{Class: connection.ByUser, Code: code, Advice: p.advice(code),
		Message: hostOf(c.url) + " gave an ID token " + p.scrubber(c, reply)(what)}
}

func (p *Provider) knowsIssuer(named, tenant, tokenURL string) bool {
	s := &p.settings
	if !strings.Contains(named, "://") { // an older form, which is still issued
		named = "https://" + named
	}
	switch {
	case matchesAny(s.IDTokenIssuers, strings.TrimSuffix(named, "/")):
		return true
	case s.Issuer != "":
		return sameIssuerForTenant(named, s.Issuer, tenant)
	}
	// A preset's list is for its usual hosts, and the section may name others.
	host := hostOf(named)
	return len(s.IDTokenIssuers) == 0 || host != "" && (host == hostOf(tokenURL) || host == hostOf(s.AuthorizeURL))
}

// sameIssuerForTenant lets a server with many tenants put the token's own in place of a part of the path, such as "common".
func sameIssuerForTenant(named, configured, tenant string) bool {
	parts := func(address string) []string { return strings.Split(strings.TrimSuffix(address, "/"), "/") }
	const pathStart = 3 // after the scheme, an empty part and the host
	got, want := parts(named), parts(configured)
	if len(got) != len(want) || len(got) < pathStart || got[0] != want[0] || hostOf(named) != hostOf(configured) {
		return false
	}
	matches := func(got, want string) bool { return got == want || tenant != "" && got == tenant }
	return slices.EqualFunc(got[pathStart:], want[pathStart:], matches)
}

// isAudience ignores case, since a server may take a GUID in either and write it in one.
func (p *Provider) isAudience(name string) bool {
	return strings.EqualFold(name, p.settings.ClientID) || matchesAny(p.settings.IDTokenAudiences, name)
}

// matchesAny reads a * as any text without a slash, and a * alone as anything.
func matchesAny(patterns []string, text string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matched, _ := path.Match(strings.TrimSuffix(pattern, "/"), text) // checkSignIn has tried it
		return matched || pattern == "*" || pattern == text
	})
}
