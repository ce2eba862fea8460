package sandbox

import (
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"keeper/internal/base/duration"
)

const (
	instagramBasic = "instagram_business_basic"
	lengthenPath   = "/access_token"
	renewPath      = "/refresh_access_token"
	// shortLived is the serial of the token that a code buys.
	shortLived = math.MaxUint32
)

// instagram follows Meta's references of /access_token and /refresh_access_token, and third parties'
// copies of its guide to Business Login. There is no refresh token: a code buys an access token of an
// hour, that buys one of 60 days, and each of those buys the next once it is a day old.
// Assumed: a token outlives the one that it bought, and the error for a token that is too young.
var instagram = dialect{
	title: "Instagram", preset: "instagram", accountLabel: "User ID",
	defaults: Options{AccessLife: 60 * duration.Day, IdleLife: 60 * duration.Day, Scopes: []string{instagramBasic}},
	site: &site{
		authorize: []string{"www.instagram.com", "api.instagram.com"}, token: "api.instagram.com", api: "graph.instagram.com",
	},
	codeLife: time.Hour, authorizePath: "/oauth/authorize", tokenPath: "/oauth/access_token",
	userinfoPath: "/me", resourcePath: "/me", tradePaths: []string{lengthenPath, renewPath},
	auth: inParams, badClientStatus: http.StatusBadRequest, commaScopes: true, callbackFragment: "#_",
	check: checkInstagram, carryOut: carryOutInstagram, shape: shapeInstagram, wordRefusal: wordInstagram,
	describe: func(account string, _ []string) *answer {
		return jsonAnswer(http.StatusOK, map[string]string{"id": account, "username": displayName(account)})
	},
}

func checkInstagram(query url.Values, _ string) string {
	if !slices.Contains(strings.Fields(strings.ReplaceAll(query.Get("scope"), ",", " ")), instagramBasic) {
		return "invalid_scope"
	}
	return ""
}

func carryOutInstagram(p *Provider, c tokenCall) (issue, *refusal) {
	if c.Method == http.MethodGet {
		return tradeAtInstagram(p, c)
	}
	if refused := p.authenticate(c.Request, c.params); refused != nil {
		return issue{}, refused
	}
	if c.params.Get("grant_type") != "authorization_code" {
		return issue{}, unsupportedGrantType()
	}
	code, good := p.takeCode(c)
	if !good || c.params.Get("redirect_uri") != code.query.Get("redirect_uri") {
		return issue{}, invalidGrant("Matching code was not found or was already used")
	}
	i := p.redeem(code, c.now)
	i.serial, i.accessEnd = shortLived, c.now.Add(time.Hour)
	return i, nil
}

func tradeAtInstagram(p *Provider, c tokenCall) (issue, *refusal) {
	t, renewal, grantType := c.presented, c.URL.Path == renewPath, "ig_exchange_token"
	if renewal {
		grantType = "ig_refresh_token"
	}
	switch {
	case c.params.Get("grant_type") != grantType:
		return issue{}, unsupportedGrantType()
	case !p.accessValid(t, c.now):
		return issue{}, invalidGrant("Error validating access token: the session has expired or was ended.")
	case !renewal && c.params.Get("client_secret") != p.secret:
		p.books.WrongSecrets++
		return issue{}, p.invalidClient("Error validating client secret.")
	case renewal == (t.serial == shortLived):
		return issue{}, invalidRequest("This kind of access token cannot be used here.")
	case renewal && c.now.Sub(t.end.Add(-p.opts.AccessLife)) < duration.Day:
		p.books.TooEarly++
		return issue{}, invalidRequest("The access token is less than 24 hours old.")
	}
	g := p.grants[t.grant]
	if g.usedAt = c.now; renewal {
		p.countRefresh(g)
	}
	return p.issueFor(g, false, c.now), nil
}

func shapeInstagram(r *tokenReply, i issue) {
	if i.serial == shortLived {
		*r = tokenReply{Data: []tokenReply{{
			AccessToken: r.AccessToken, UserID: i.account, Permissions: strings.ReplaceAll(i.scope, " ", ","),
		}}}
	} else {
		r.TokenType, r.Scope = "bearer", ""
	}
}

// wordInstagram has two shapes: the sign-in host's flat one, and the Graph API's with its numbers.
func wordInstagram(r *refusal, req *http.Request) *answer {
	const invalidParameter, invalidToken = 100, 190
	if req.Method == http.MethodPost {
		return jsonAnswer(r.status, map[string]any{"error_type": "OAuthException", "code": r.status, "error_message": r.Description})
	}
	code := invalidParameter
	if r.Code == "invalid_grant" || r.Code == "invalid_token" {
		code = invalidToken
	}
	return jsonAnswer(r.status, map[string]any{"error": map[string]any{"message": r.Description, "type": "OAuthException", "code": code}})
}
