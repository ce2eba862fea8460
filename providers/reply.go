package providers

import (
	"slices"
	"strings"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// readTokens turns the token endpoint's answer into tokens, or into a failure that keeps any rotated token.
func (p *Provider) readTokens(c *call, a *answer, known sources) (connection.Tokens, error) {
	raw, whole := readDocument(a.body, a.cut)
	fields, _ := p.tokensIn(raw)
	reply := p.standard(raw)
	t := connection.Tokens{AccessToken: tokenIn(fields, "access_token"), RefreshToken: tokenIn(fields, "refresh_token")}

	// What a broken reply lacks may have been sent. That is bearable at a refresh that shows both tokens;
	// a sign-in needs the rest to tell whose grant it is.
	if !a.ok() || t.AccessToken == "" || !whole && (t.RefreshToken == "" || c.on != onRefresh) {
		failure := p.refusal(c, a, reply)
		if rotated := p.salvage(a, fields, failure); c.on == onRefresh && rotated.Reveal() != c.values.Get("refresh_token") {
			failure.Rotated = rotated
		}
		if a.ok() && failure.Code == "" {
			failure.Reading = p.explain(c, a, known)
			if failure.Rotated == "" && t.RefreshToken == "" && failure.Reading.Seems(connection.MeansAccessToken) {
				failure.Rotated = p.strayRefreshToken(c, a, raw, "")
			}
		}
		return connection.Tokens{}, failure
	}

	if failure := p.foreignIDToken(c, reply); failure != nil {
		return connection.Tokens{}, failure
	}

	if t.RefreshToken == "" {
		t.RefreshToken = p.strayRefreshToken(c, a, raw, t.AccessToken)
		t.Guessed = t.RefreshToken != ""
	}

	t.TokenType = "Bearer"
	if stated := fields.text("token_type"); errorCode.MatchString(stated) && !slices.Contains(bearerTypes, strings.ToLower(stated)) {
		t.TokenType = stated
	}
	if t.Scopes = scopesIn(fields, t); t.Scopes == nil {
		t.Scopes = known.scopes // RFC 6749: unstated means as asked. An empty list is no valid scope, and states nothing
	}
	known.reply = reply
	known.scopes = t.Scopes
	known.access = t.AccessToken
	known.refresh = t.RefreshToken
	p.readLives(&t, fields, a, &known)
	t.Explain = func() *connection.Reading { return p.explain(c, a, known) }
	t.Account = p.account(&known)
	t.Extra = p.extra(&known)
	return t, nil
}

// tokensIn is the part of a reply that holds the tokens, with their standard names, and how the paths of its fields begin.
func (p *Provider) tokensIn(reply document) (fields document, prefix string) {
	outer := p.standard(reply)
	if path := valueOf(p.settings.TokensIn); path != "" {
		inner := p.standard(reply.inside(path))
		if tokenIn(inner, "access_token") != "" || tokenIn(outer, "access_token") == "" && tokenIn(inner, "refresh_token") != "" {
			return inner, path + "."
		}
	}
	return outer, ""
}

// maxScopes keeps a reply from making a connection's record huge. A longer list counts as unstated.
const maxScopes = 2000

// scopesIn leaves out what may not be shown to people, as scopes are.
func scopesIn(fields document, t connection.Tokens) []string {
	scopes := fields.list("scope")
	if scopes == nil {
		scopes = fields.list("scopes")
	}
	if len(scopes) > maxScopes {
		return nil
	}
	beside := sources{access: t.AccessToken, refresh: t.RefreshToken}
	if scopes = slices.DeleteFunc(scopes, func(scope string) bool { return !beside.showable(scope) }); len(scopes) == 0 {
		return nil
	}
	return scopes
}

// bearerTypes are the token types that go after "Bearer" in a header, whatever the reply calls them.
var bearerTypes = []string{"bearer", "bot", "user"}

// tokenIn reads a token, unwrapping it if need be. Servers also write "none" in its place as null, false or 0.
func tokenIn(d document, name string) secret.Value {
	text := d.text(name)
	if text == "" {
		text = d.inside(name).text("token", "value", "0")
	}
	if text == "null" || text == "false" || text == "0" || hasControl(text) {
		return ""
	}
	return secret.Value(text)
}

// hasControl reports whether a token could break out of a header. It goes by bytes, as tokens are long.
func hasControl(token string) bool {
	for i := range len(token) {
		if token[i] < ' ' || token[i] == 0x7f {
			return true
		}
	}
	return false
}

// salvage finds the new refresh token in an unusable answer. An error may have a field of that name only
// to complain of it, so anywhere but in its proper place in a success it counts only beside an access token.
func (p *Provider) salvage(a *answer, fields document, failure *connection.Failure) secret.Value {
	proper := a.ok() && failure.Code == "" && fields.text("refresh_token") != ""
	if tokenIn(fields, "refresh_token") == "" && a.ok() {
		fields = p.sift(a.body)
	}
	refresh := tokenIn(fields, "refresh_token")
	if !proper && tokenIn(fields, "access_token") == "" || strings.Contains(refresh.Reveal(), " ") {
		return ""
	}
	return refresh
}
