package sandbox

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"

	"keeper/internal/base/duration"
)

func forEachKind(t *testing.T, opts Options, test func(*testing.T, client)) {
	opts.RateLimit = -1
	for _, kind := range Kinds() {
		t.Run(string(kind), func(t *testing.T) {
			onBothNetworks(t, func(t *testing.T, n *Network) { test(t, start(t, n, kind, opts)) })
		})
	}
}

func TestAGrantWorksFromConsentUntilRevocation(t *testing.T) {
	forEachKind(t, Options{TLS: true, TokenSize: 1000, RecordSecrets: true}, func(t *testing.T, c client) {
		code := c.code()
		first := c.exchange(code).ok(t)
		second := c.refresh(first.text("refresh_token")).ok(t)
		access, refresh := second.text("access_token"), cmp.Or(second.text("refresh_token"), first.text("refresh_token"))
		equal(t, "tokens are long enough", min(len(access), len(refresh)) >= 1000, true)
		equal(t, "API status", must(c.Call(access)), http.StatusOK)
		equal(t, "API status for a refresh token", must(c.Call(refresh)), http.StatusUnauthorized)
		c.refresh(access).is(t, 400, "invalid_grant")
		c.refresh(refresh+"\n").is(t, 400, "invalid_grant")
		equal(t, "valid", c.AccessValid(access) && c.RefreshValid(refresh), true)

		equal(t, "Revoke", c.Revoke("acme"), true)
		equal(t, "API status", must(c.Call(access)), http.StatusUnauthorized)
		c.refresh(refresh).is(t, 400, "invalid_grant")
		equal(t, "valid", c.AccessValid(access) || c.RefreshValid(refresh), false)
		a := c.Account("acme")
		equal(t, "books", []any{a.Alive, a.Why, a.Refreshes, a.Replays}, []any{false, RevokedByUser, 1, 0})
		for _, secret := range []string{c.secret, code, access, refresh} {
			equal(t, "secret recorded", slices.Contains(c.Secrets(), secret), true)
		}
	})
}

func TestClientRedirectCodeAndVerifierAreChecked(t *testing.T) {
	// The example in RFC 7636, appendix B.
	const verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	pkce := []string{"code_challenge", challenge, "code_challenge_method", "S256"}
	forEachKind(t, Options{}, func(t *testing.T, c client) {
		for _, link := range []string{c.link("client_id", "other"), c.link("redirect_uri", callbackURL+"b")} {
			equal(t, "status", must(NewBrowser(c.network).Consent(link, "")).Status, http.StatusBadRequest)
		}
		code := c.code()
		c.exchange(code).ok(t)
		c.exchange(code).is(t, 400, "invalid_grant")
		c.exchange(c.code(), "redirect_uri", callbackURL+"b").is(t, 400, "invalid_grant")
		c.exchange(c.code(pkce...)).is(t, 400, "invalid_grant")
		c.exchange(c.code(pkce...), "code_verifier", challenge).is(t, 400, "invalid_grant")
		c.exchange(c.code(), "code_verifier", verifier).is(t, 400, "invalid_grant")
		c.exchange(c.code(pkce...), "code_verifier", verifier).ok(t)
		equal(t, "error", c.withSecret("wrong").exchange(c.code()).text("error"), "invalid_client")
		equal(t, "wrong secrets", c.Books().WrongSecrets, 1)
	})
}

func TestEachLifetimeEndsOnTime(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, OAuth2, Options{IdleLife: 2 * duration.Day, GrantLife: 3 * duration.Day, StateRefreshLife: true})
		code, used, unused := c.code(), c.Seed("used"), c.Seed("unused")
		time.Sleep(time.Hour - time.Nanosecond)
		equal(t, "access valid", c.AccessValid(used.AccessToken), true)
		time.Sleep(time.Nanosecond)
		equal(t, "access valid", c.AccessValid(used.AccessToken), false)
		c.exchange(code).is(t, 400, "invalid_grant")

		time.Sleep(46 * time.Hour)
		r := c.refresh(used.RefreshToken).ok(t)
		equal(t, "stated life", r.fields["refresh_token_expires_in"], any(25*3600.0))
		time.Sleep(time.Hour)
		c.refresh(unused.RefreshToken).is(t, 400, "invalid_grant")
		equal(t, "still good", c.RefreshValid(r.text("refresh_token")), true)

		time.Sleep(duration.Day)
		c.refresh(r.text("refresh_token")).is(t, 400, "invalid_grant")
		equal(t, "Revoke of a dead grant", c.Revoke("unused"), false)
		equal(t, "endings", []Ending{c.Account("used").Why, c.Account("unused").Why}, []Ending{Expired, LapsedIdle})
		equal(t, "death", c.Account("unused").EndsAt, unused.RefreshExpiresAt)
	})
}

func TestASpentTokenWorksOnlyInsideTheReuseWindow(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		c := start(t, n, OAuth2, Options{ReuseWindow: 30 * time.Second, EndOnReuse: true})
		r1 := c.Seed("acme").RefreshToken
		r2 := c.refresh(r1).ok(t).text("refresh_token")
		time.Sleep(29 * time.Second)
		retried := c.refresh(r1).ok(t).text("refresh_token")
		time.Sleep(time.Second)
		equal(t, "both successors valid", c.RefreshValid(r2) && c.RefreshValid(retried), true)

		c.refresh(r1).is(t, 400, "invalid_grant")
		c.refresh(r2).is(t, 400, "invalid_grant")
		equal(t, "why", c.Account("acme").Why, EndedOnReuse)
		equal(t, "replays", []int{c.Books().Replays, c.Books().RefusedReplays}, []int{2, 1})
	})
}

func TestSectionPointsThePresetAtTheSimulator(t *testing.T) {
	type section map[string]any
	read := func(text, name string) section {
		var file struct{ Providers map[string]section }
		noError(t, toml.Unmarshal([]byte(text), &file))
		return file.Providers[name]
	}
	n := NewNetwork()
	c := start(t, n, Fortis, Options{ClientSecret: `it's "odd"`, IdleLife: 90 * time.Second, GrantLife: duration.Day})
	equal(t, "section", read(c.Section("pay.uk")+"concurrency = 2\n", "pay.uk"), section{
		"preset": "fortis", "client_id": c.ClientID, "client_secret": `it's "odd"`, "scopes": []any{"api"},
		"authorize_url": c.URL + "/o/authorize", "token_url": c.URL + "/o/token", "revoke_url": c.URL + "/o/revoke",
		"headers":       map[string]any{"developer-id": c.Headers["developer-id"]},
		"idle_lifetime": "1m30s", "max_lifetime": "1d", "concurrency": int64(2),
	})
	legacy := read(start(t, n, TransEULegacy, Options{}).Section("old"), "old")
	equal(t, "legacy", []any{legacy["preset"], legacy["environment"], legacy["idle_lifetime"]}, []any{"transeu", "legacy", nil})
}

func TestAnUnknownKindIsRefusedWithTheChoices(t *testing.T) {
	if _, err := Start("klass", Options{}); err == nil || !strings.Contains(err.Error(), "class") {
		t.Fatalf("err = %v", err)
	}
}

func BenchmarkSeed(b *testing.B) {
	c := start(b, nil, Class, Options{TokenSize: 1000})
	for b.Loop() {
		c.Seed("acme")
	}
}

// BenchmarkRefresh sets a refresh against a canned answer of its size, from the same server.
func BenchmarkRefresh(b *testing.B) {
	c := start(b, nil, Class, Options{TokenSize: 1000})
	c.http = &http.Client{Transport: &http.Transport{}}
	last := c.refresh(c.Seed("acme").RefreshToken)
	run := func(b *testing.B) {
		for b.Loop() {
			last = c.refresh(last.text("refresh_token")).ok(b)
		}
	}
	b.Run("real", run)
	c.Inject(Fault{Body: last.body})
	b.Run("canned", run)
}
