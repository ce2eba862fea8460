package sandbox

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"keeper/internal/base/duration"
)

const shopHost = "*.myshopify.com"

// shopify follows Shopify's pages on expiring offline tokens, and its libraries for JavaScript and
// Python, as they hold for a public app from 2027. An account is a shop, with a host of its own.
// The reply to a dead token, and that a new consent ends the shop's earlier grant, are from
// developers' reports.
var shopify = dialect{
	title: "Shopify", preset: "shopify", accountLabel: "Shop",
	defaults: Options{
		AccessLife: time.Hour, IdleLife: 90 * duration.Day, ReuseWindow: 30 * duration.Day,
		Scopes: []string{"read_orders", "write_products"},
	},
	site:     &site{authorize: []string{shopHost}, token: shopHost, api: shopHost},
	codeLife: 10 * time.Minute, authorizePath: "/admin/oauth/authorize", tokenPath: "/admin/oauth/access_token",
	resourcePath: "/admin/api/2026-10/shop.json", accessHeader: "X-Shopify-Access-Token",
	auth: inParams, badClientStatus: http.StatusBadRequest, jsonBody: true, commaScopes: true, responseTypeOptional: true,
	check: checkShopify, addToCallback: signShopifyCallback, carryOut: carryOutShopify, shape: shapeShopify,
}

func checkShopify(query url.Values, _ string) string {
	if strings.Contains(query.Get("scope"), " ") {
		return "invalid_scope"
	}
	return ""
}

func signShopifyCallback(p *Provider, params url.Values, shop string) {
	params.Set("shop", strings.Replace(shopHost, "*", shop, 1))
	params.Set("host", base64url.EncodeToString([]byte("admin.shopify.com/store/"+shop)))
	params.Set("timestamp", strconv.FormatInt(time.Now().Unix(), 10))
	mac := hmac.New(sha256.New, []byte(p.secret))
	mac.Write([]byte(params.Encode()))
	params.Set("hmac", hex.EncodeToString(mac.Sum(nil)))
}

func carryOutShopify(p *Provider, c tokenCall) (issue, *refusal) {
	if refused := p.authenticate(c.Request, c.params); refused != nil {
		return issue{}, refused
	}
	switch c.params.Get("grant_type") {
	case "", "authorization_code":
		return exchangeAtShopify(p, c)
	case "refresh_token":
		return refreshAtShopify(p, c)
	}
	return issue{}, unsupportedGrantType()
}

func exchangeAtShopify(p *Provider, c tokenCall) (issue, *refusal) {
	code, good := p.takeCode(c)
	if !good || p.misdirected(c.Request, code.account) {
		return issue{}, invalidRequest("The authorization code was not found or was already used")
	}
	if a := p.accounts[code.account]; a != nil {
		p.cut(a.grants[len(a.grants)-1], Superseded, c.now)
	}
	i := p.redeem(code, c.now)
	if c.params.Get("expiring") != "1" {
		// The token states no end and has no refresh token, and the API no longer takes its kind.
		p.grants[i.grant].offline, i.newRefreshToken, i.accessEnd = false, false, c.now
	}
	return i, nil
}

// refreshAtShopify takes a spent token until its replacement is used, but not past its own 90 days.
func refreshAtShopify(p *Provider, c tokenCall) (issue, *refusal) {
	t := c.presented
	if t != nil && !p.misdirected(c.Request, p.grants[t.grant].account.name) && c.now.Before(t.end.Add(p.opts.IdleLife)) {
		if i, refused := p.refresh(c); refused == nil {
			return i, nil
		}
	}
	return issue{}, &refusal{http.StatusUnauthorized, "invalid_request", "This request requires an active refresh_token"}
}

func shapeShopify(r *tokenReply, i issue) {
	r.TokenType, r.Scope = "", strings.ReplaceAll(r.Scope, " ", ",")
	if r.RefreshToken == "" {
		r.ExpiresIn = nil
	} else {
		r.RefreshTokenExpiresIn = seconds(i.refreshEnd.Sub(i.at))
	}
}
