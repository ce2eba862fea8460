package sandbox

import (
	"net/http"
	"net/url"
	"time"
)

// hmrc follows the page on user-restricted endpoints, with its three tables of errors, and the
// reference guide's rate limit. That the limit covers the token endpoint is assumed.
var hmrc = dialect{
	title: "HMRC", preset: "hmrc", accountLabel: "Government Gateway user ID",
	defaults: Options{AccessLife: 4 * time.Hour, RateLimit: 3, Scopes: []string{"read:vat", "write:vat"}},
	site: &site{
		authorize: []string{"www.tax.service.gov.uk"}, token: "api.service.hmrc.gov.uk", api: "api.service.hmrc.gov.uk",
	},
	codeLife: 10 * time.Minute, authorizePath: "/oauth/authorize", tokenPath: "/oauth/token", resourcePath: "/hello/user",
	auth: inParams, grantMonths: 18, showsErrors: true,
	check: checkHMRC, carryOut: carryOutHMRC, shape: shapeHMRC, wordRefusal: wordHMRC,
}

func checkHMRC(query url.Values, _ string) string {
	pkce := query.Has("code_challenge") || query.Has("code_challenge_method")
	if query.Get("scope") == "" || query.Has("client_secret") || pkce && query.Get("code_challenge_method") != "S256" {
		return "invalid_request"
	}
	return ""
}

func carryOutHMRC(p *Provider, c tokenCall) (issue, *refusal) {
	if refused := c.require("client_id", "client_secret", "grant_type"); refused != nil {
		return issue{}, refused
	}
	if refused := p.authenticate(c.Request, c.params); refused != nil {
		return issue{}, refused
	}
	switch c.params.Get("grant_type") {
	case "authorization_code":
		return exchangeAtHMRC(p, c)
	case "refresh_token":
		i, refused := p.refresh(c)
		if refused == nil {
			p.grants[i.grant].floor = i.serial // the access token before it stops at once
		}
		return i, refused
	}
	return issue{}, invalidRequest("unsupported grant_type")
}

// exchangeAtHMRC calls only a wrong verifier invalid_grant: even a bad code is invalid_request.
func exchangeAtHMRC(p *Provider, c tokenCall) (issue, *refusal) {
	if refused := c.require("redirect_uri", "code"); refused != nil {
		return issue{}, refused
	}
	switch code, good := p.takeCode(c); {
	case !good:
		return issue{}, invalidRequest("code is invalid")
	case c.params.Get("redirect_uri") != code.query.Get("redirect_uri"):
		return issue{}, invalidRequest("redirect_uri is invalid")
	case c.params.Has("code_verifier") != code.query.Has("code_challenge"):
		return issue{}, invalidRequest("code_verifier goes with a code_challenge, and only with one")
	case !code.provenBy(c.params.Get("code_verifier")):
		return issue{}, invalidGrant("code_verifier is invalid")
	default:
		return p.redeem(code, c.now), nil
	}
}

func shapeHMRC(r *tokenReply, i issue) {
	if r.TokenType = "bearer"; i.refresh {
		r.Scope = ""
	}
}

func wordHMRC(r *refusal, _ *http.Request) *answer {
	if r.status == http.StatusTooManyRequests {
		return jsonAnswer(r.status, map[string]string{"code": "MESSAGE_THROTTLED_OUT", "message": r.Description})
	}
	return r.answer()
}
