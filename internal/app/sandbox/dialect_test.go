package sandbox

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"keeper/internal/base/duration"
)

func TestTransactQuotesLifetimesAndKeepsItsRefreshToken(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Transact, Options{})
		r := c.exchange(c.code()).ok(t)
		lives := func(r reply) []any {
			return []any{r.fields["access_token_expires_in"], r.fields["refresh_token_expires_in"], r.fields["expires_in"]}
		}
		equal(t, "lifetimes", lives(r), []any{"3600", "7776000", nil})
		token, err := jwt.ParseSigned(r.text("access_token"), []jose.SignatureAlgorithm{jose.HS256})
		noError(t, err)
		var got map[string]any
		noError(t, token.UnsafeClaimsWithoutVerification(&got))
		equal(t, "claims", []any{got["resource_owner_id"], got["resource_owner_role"], got["sub"], len(got)}, []any{"acme", "FIRM", nil, 12})
		c.get(c.ResourceURL, r.text("access_token")).is(t, 400, "invalid_request") // no version header

		for range 4 {
			again := c.refresh(r.text("refresh_token")).ok(t)
			equal(t, "refresh", append(lives(again), again.fields["refresh_token"]), []any{nil, nil, "3600", nil})
		}
		a := c.Account("acme")
		equal(t, "grant life", a.EndsAt.Sub(a.GrantedAt), 90*duration.Day)
	})
}

func TestTransactVoidsItsSecretOnOneWrongAttempt(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Transact, Options{ClientSecret: "abc="})
		token := c.Seed("acme").RefreshToken
		c.withStyle("body").refresh(token).is(t, 401, "invalid_client")
		c.refresh(token).ok(t)
		c.withSecret("abc%3D").refresh(token).is(t, 401, "invalid_client")
		c.refresh(token).is(t, 401, "invalid_client")
		equal(t, "voided", c.Books().SecretVoided, true)

		c.SetClientSecret("new")
		c.withSecret("new").refresh(token).ok(t)
		c.refresh(token).is(t, 401, "invalid_client")
		c.withSecret("new").refresh(token).is(t, 401, "invalid_client")
	})
}

func TestTransactReturnsEachOfItsRedirectErrors(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Transact, Options{})
		equal(t, "no state", c.sentBack(c.link("state", ""), "allow", ""), url.Values{"tenant": {"a"}, "error": {"invalid_state"}, "state": {""}})
		for link, want := range map[string]string{
			c.link("response_type", "token"):           "unsupported_response_type",
			c.link("scope", ""):                        "invalid_scope",
			c.link("scope", "entity.read entity.read"): "invalid_scope",
			strings.ReplaceAll(c.link(), "%20", "+"):   "invalid_scope",
		} {
			equal(t, link, c.sentBack(link, "allow", "").Get("error"), want)
		}
		equal(t, "denial", c.sentBack(c.link("state", "s"), "deny", "").Encode(), "error=access_denied&state=s&tenant=a")
		for _, code := range []string{"missing_attestation", "forbidden_requested_scopes"} {
			c.RefuseNextConsent(code)
			equal(t, "error", c.sentBack(c.link(), "allow", "").Get("error"), code)
		}
		c.exchange(c.code()).ok(t)
	})
}

func TestFortisWantsTheQueryAJSONStateAndItsDeveloperID(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Fortis, Options{})
		equal(t, "error", c.sentBack(c.link("state", `"text"`), "allow", "").Get("error"), "invalid_request")
		equal(t, "error", c.sentBack(c.link("scope", "all"), "allow", "").Get("error"), "invalid_scope")
		c.SetDefaultAccount("u1")
		back := c.sentBack(c.link(), "allow", "")
		c.exchange(back.Get("code"), "state", "").is(t, 400, "invalid_request")
		r := c.exchange(back.Get("code"), "redirect_uri", "").ok(t)
		equal(t, "fields", []any{back.Get("user_id"), r.fields["user_id"], r.fields["state"], r.fields["expires_in"]}, []any{"u1", "u1", "{}", 172800.0})

		token := r.text("refresh_token")
		c.withStyle("body").refresh(token).is(t, 400, "invalid_request")
		c.withoutHeaders().refresh(token).is(t, 401, "invalid_client")
		c.withoutHeaders().get(c.ResourceURL, r.text("access_token")).is(t, 401, "invalid_token")
		c.refresh(token, "state", "opaque").is(t, 400, "invalid_request")
		for _, same := range []bool{true, true, false} {
			next := c.refresh(token).ok(t).text("refresh_token")
			equal(t, "token unchanged", next == token, same)
			token = next
		}
		c.post(c.RevokeURL, url.Values{"token": {token}}).is(t, 204, "")
		equal(t, "why", c.Account("u1").Why, RevokedByClient)
	})
}

func TestClassNeedsItsScopesAndSpendsEachToken(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Class, Options{})
		equal(t, "error", c.sentBack(c.link("scope", "offline_access"), "allow", "").Get("error"), "invalid_scope")
		equal(t, "refresh token", c.exchange(c.code("scope", "target:b")).ok(t).fields["refresh_token"], nil)

		r := c.exchange(c.sentBack(c.link("scope", "offline_access target:b/north"), "allow", "").Get("code")).ok(t)
		equal(t, "fields", []string{r.text("BusinessCode"), r.text("expires_in"), r.text("scope")}, []string{"north", "899", "offline_access target:b/north"})
		token := r.text("refresh_token")
		c.withSecret("wrong").refresh(token).is(t, 400, "invalid_client")
		c.refresh(token, "scope", "target:b/south").is(t, 400, "invalid_scope")
		next := c.refresh(token).ok(t).text("refresh_token")
		c.refresh(token).is(t, 400, "invalid_grant")
		c.refresh(next).ok(t)
		equal(t, "replays", c.Account("north").Replays, 1)
	})
}

func TestFractalKeepsTheOldPairUntilTheNewAccessTokenIsUsed(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, Fractal, Options{})
		back := c.sentBack(c.link(), "deny", "")
		equal(t, "denial", []any{back.Get("error"), back.Has("state")}, []any{"access_denied", false})
		old := c.exchange(c.code("scope", "contact:read verification.institution:read")).ok(t)
		equal(t, "scope", old.text("scope"), "uid:read contact:read")
		equal(t, "created_at", old.fields["created_at"], any(float64(c.Account("acme").GrantedAt.Unix())))
		c.withStyle("basic").refresh(old.text("refresh_token")).is(t, 401, "invalid_client")

		c.refresh(old.text("refresh_token")).ok(t)
		fresh := c.refresh(old.text("refresh_token")).ok(t)
		c.get(c.UserinfoURL, old.text("access_token")).ok(t)
		equal(t, "uid", c.get(c.URL+"/v2/users/me", fresh.text("access_token")).ok(t).text("uid"), "acme")
		c.get(c.UserinfoURL, old.text("access_token")).is(t, 401, "invalid_token")
		c.refresh(old.text("refresh_token")).is(t, 400, "invalid_grant")
		c.refresh(fresh.text("refresh_token")).ok(t)
	})
}

func TestTransEUChecksSourceKeyAndPassword(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		for _, kind := range []Kind{TransEU, TransEULegacy} {
			c := start(t, n, kind, Options{RateLimit: -1})
			equal(t, "error", c.sentBack(c.link("source", "other"), "allow", "").Get("error"), "invalid_request")
			equal(t, "short state refused", c.code("state", "short") == "", kind == TransEU)
			token := c.withStyle("body").exchange(c.code("source", "transplace")).ok(t).text("refresh_token")
			equal(t, "source", c.Account("acme").Source, "transplace")
			c.refresh(token, "client_secret", c.secret).is(t, 400, "invalid_request")
			c.refresh(token).ok(t)
			c.refresh(token).is(t, 400, "invalid_grant")
			equal(t, "key needed", c.withoutHeaders().exchange(c.code()).status == 401, kind == TransEU)

			c.AddUser("1-1", "office@example.com", "one")
			c.AddUser("1-2", "office@example.com", "two")
			c.token("grant_type", "password", "username", "office@example.com", "password", "one").is(t, 400, "not_unique_username")
			c.token("grant_type", "password", "username", "1-1", "password", "two").is(t, 400, "invalid_grant")
			c.token("grant_type", "password", "username", "1-1", "password", "one", "source", "x").is(t, 400, "invalid_request")
			c.token("grant_type", "password", "username", "1-1", "password", "one").ok(t)
		}
	})
}

func TestTransEUAdmitsFiveRequestsInAnySecond(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, TransEU, Options{})
		token := c.Seed("acme").RefreshToken
		for range 12 {
			time.Sleep(200 * time.Millisecond)
			token = c.refresh(token).ok(t).text("refresh_token")
		}
		c.refresh(token).is(t, 429, "too_many_requests")
		equal(t, "token unspent", c.RefreshValid(token), true)
		equal(t, "books", []int{c.Books().PeakRate, c.Books().RateLimited}, []int{6, 1})
	})
}

func TestThePlainProviderDecodesBasicCredentials(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		c := start(t, n, OAuth2, Options{ClientSecret: "abc%", Rotation: RotateNever})
		token := c.Seed("acme").RefreshToken
		c.refresh(token).is(t, 401, "invalid_client")
		equal(t, "new token", c.withSecret("abc%25").refresh(token).ok(t).fields["refresh_token"], nil)
		c.withStyle("body").refresh(token).ok(t)
		c.withStyle("query").refresh(token).is(t, 400, "invalid_request")
	})
}
