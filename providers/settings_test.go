package providers

import (
	"errors"
	"net/url"
	"strings"
	"testing"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

// problems is the keys that an error from New names.
func problems(err error) string {
	var keys []string
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, each := range joined.Unwrap() {
			if setting, ok := errors.AsType[*SettingError](each); ok {
				keys = append(keys, setting.Key)
			}
		}
	}
	return strings.Join(keys, " ")
}

func TestAWrongSettingIsRefusedByItsKeyWithARemedy(t *testing.T) {
	for _, c := range []struct{ name, text, keys, remedy string }{
		{"transct", exampleURLs, "preset", `did you mean "transact"`},
		{"mine", "preset = 'unheard'", "preset", "keeper providers"},
		{"oauth2", "", "token_url authorize_url", "or its issuer"},
		{"fortis", exampleURLs, "headers", `developer-id = "..."`},
		{"transeu", "headers.api-key = ''", "headers", "Api-key"},
		{"transact", "environment = 'staging'", "environment", `"production" or "uat"`},
		{"class", "environment = 'uat'", "environment", "has no environments"},
		{"zoho", "region = 'evil.example.com'", "region", `"eu"`},
		{"keycloak", "", "base_url realm", `realm = "customers"`},
		{"keycloak", "base_url = 'login.example.com'\nrealm = 'a'", "base_url", "whole URL"},
		{"google", "tenant = 'example.com'", "tenant", "remove it"},
		{"class", "client_id = ''\nclient_secret = ''", "client_id client_secret", "client_secret_file"},
		{"class", `client_secret = "hunter2\nmore"`, "client_secret", "secret alone"},
		{"class", "client_auth = 'post'", "client_auth", `"body"`},
		{"class", "client_auth = 'private_key_jwt'", "private_key", "private_key_file"},
		{"class", "token_url = 'http://login.example.com/?hunter2'", "token_url", "use https"},
		{"class", "token_url = 'http://127.0.0.1.example.com/'", "token_url", "use https"},
		{"class", "revoke_url = 'https://a:hunter2@login.example.com/'", "revoke_url", "remove the user name"},
		{"mine", "issuer = 'https://login.example.com/.well-known/openid-configuration'", "issuer", "issuer itself"},
		{"class", "idle_lifetime = 30", "idle_lifetime", `"14d"`},
		{"class", "max_lifetime = '1 month'", "max_lifetime", `"14d"`},
		{"class", "refresh_before = '5ms'", "refresh_before", "one second"},
		{"class", "access_lifetime = '0s'", "access_lifetime", "one second"},
		{"class", "rate_limit = -1\nconcurrency = 0", "rate_limit concurrency", "0 for no limit"},
		{"class", "rate_limit = nan", "rate_limit", "0 for no limit"},
		{"class", "keep = 'both'", "keep", `"access" or "grant"`},
		{"class", "headers.idempotency-key = 'x'", "headers.idempotency-key", "remove it"},
		{"class", `headers.Key = "hunter2\r\nX: y"`, "headers.Key", "one line"},
		{"class", "authorize_params.state = 'x'", "authorize_params.state", "remove it"},
		{"class", "extra.id = 'reply.authed_user.access_token'", "extra.id", "is a secret"},
		{"class", "account_id = ['sub']", "account_id", "SOURCE.FIELD"},
		{"class", "account_id = ['access_token.sub']", "account_id", "trust_claims"},
		{"class", "errors = [{ means = 'dead_grant' }]", "errors", "every refusal"},
		{"class", "errors = [{ code = 'x', means = 'dead' }]", "errors", `"dead_grant"`},
	} {
		_, err := load(t, c.name, c.text, Options{})
		if same(t, c.name+" "+c.text, problems(err), c.keys); err != nil {
			contains(t, err.Error(), c.remedy)
			same(t, "quotes a secret", strings.Contains(err.Error(), "hunter2"), false)
		}
	}
}

func TestAnExplicitZeroOverridesThePresetForThatProviderAlone(t *testing.T) {
	p := mustLoad(t, "transeu", `environment = "legacy"
		rate_limit = 0
		idle_lifetime = "0s"
		password_grant = false
		keep = "grant"
		refresh_before = "2m"
		advice.not_unique_username = ""`, Options{})
	same(t, "rate limit", p.RateLimit(), 0)
	same(t, "lifetimes", p.Lifetimes(), connection.Lifetimes{Access: time.Hour, RefreshBefore: 2 * time.Minute, GrantOnly: true})
	same(t, "password", outcome(p.Password(t.Context(), "user", "password", nil)), "user unsupported_grant_type")
	same(t, "can revoke", mustLoad(t, "google", `revoke_url = ""`, Options{}).CanRevoke(), false)

	next := mustLoad(t, "transeu", `environment = "legacy"`, Options{})
	same(t, "rate limit", next.RateLimit(), 5)
	same(t, "idle lifetime", next.Lifetimes().Idle, 60*duration.Day)
	contains(t, next.advice("not_unique_username"), "TransId")
}

func TestAnotherHostsTokensAreNotSentToThePresetsOwnEndpoints(t *testing.T) {
	p := mustLoad(t, "box", "token_url = 'https://login.example.com/token'", Options{})
	same(t, "can revoke or identify", p.CanRevoke() || p.CanIdentify(), false)
	contains(t, strings.Join(p.Warnings(), "\n"), "set authorize_url", "set revoke_url", "set userinfo_url")

	p = mustLoad(t, "box", "token_url = 'https://API.box.com:443/v2/token'", Options{})
	same(t, "on the same host", p.CanRevoke() && p.CanIdentify() && len(p.Warnings()) == 0, true)
}

func TestCheckWarnsOfATransactSecretThatEscapingWouldChange(t *testing.T) {
	p := mustLoad(t, "transact", "scopes = ['a']\nclient_secret = 'abc='", Options{})
	contains(t, strings.Join(p.Warnings(), ""), "URL-escaping")
	contains(t, strings.Join(mustLoad(t, "transact", "", Options{}).Warnings(), ""), "add scopes")
}

func TestAFingerprintChangesOnlyWithWhatCouldMakeRefusedCredentialsWork(t *testing.T) {
	for _, c := range []struct {
		edit             string
		usual, oneStrike bool
	}{
		{"client_id = 'other'", true, true},
		{"client_secret = 'other'", true, true},
		{"environment = 'uat'", true, true},
		{"client_auth = 'basic'", true, false},
		{"headers.Key = 'x'", true, false},
		{"token_url = 'https://AUTH.transact-online.co.uk:443/v2/token'", true, false},
		{"scopes = ['x']\nrate_limit = 1\ntitle = 'x'", false, false},
	} {
		for mode, want := range map[string]bool{"one_strike = false\n": c.usual, "": c.oneStrike} {
			before, after := mustLoad(t, "transact", mode, Options{}), mustLoad(t, "transact", mode+c.edit, Options{})
			same(t, mode+c.edit, before.Fingerprint() != after.Fingerprint(), want)
		}
	}
}

func TestParamsAreCheckedWithARemedy(t *testing.T) {
	const site = exampleURLs + "params.site = { required = true, about = 'the site name' }"
	for _, c := range []struct{ preset, text, name, value, remedy string }{
		{"class", "", "business", "example", ""},
		{"class", "", "business", "", ""},
		{"class", "", "business", "a fund.write", "no spaces"},
		{"class", "", "business", "target:b/example", `no "target:b/" in front`},
		{"class", "", "company", "example", `use "business"`},
		{"transeu", "environment = 'legacy'", "source", "other", `"trans_account" or "transplace"`},
		{"transact", "", "business", "example", "takes no params"},
		{"oauth2", site, "site", "", "give the site name"},
		{"oauth2", site, "site", "a\nb", "one line"},
	} {
		err := mustLoad(t, c.preset, c.text, Options{}).CheckParams(map[string]string{c.name: c.value})
		if same(t, c.name+"="+c.value+" refused", err != nil, c.remedy != ""); err != nil {
			contains(t, err.Error(), c.remedy)
		}
	}
}

func TestClassIsAskedForTheBusinessHoweverItIsKnown(t *testing.T) {
	p := mustLoad(t, "class", "scopes = ['fund.read offline_access']", Options{})
	params := map[string]string{"business": "given"}
	for want, a := range map[string]Authorization{
		"target:b/given":   {Params: params, Account: connection.Account{ID: "other"}},
		"target:b/granted": {Scopes: []string{"fund.read", "target:b/granted"}},
		"target:b/account": {Account: connection.Account{ID: "account"}},
		"target:b":         {Account: connection.Account{ID: "not a code"}},
	} {
		values, _ := p.ask(p.configured, a)
		same(t, "scope", values.Get("scope"), "fund.read offline_access "+want)
	}
	same(t, "expected account", p.ExpectedAccount(params)+p.ExpectedAccount(nil), "given")
}

func TestThePKCEChallengeIsRFC7636sAndTheEndpointKeepsItsQuery(t *testing.T) {
	p := mustLoad(t, "class", "pkce = true\nauthorize_url = 'https://login.example.com/a?p=policy'", Options{})
	address, _ := p.AuthorizeURL(t.Context(), Authorization{State: "a&b", Verifier: "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"})
	contains(t, address, "code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&", "&p=policy&", "state=a%26b")
}

func TestACallbackIsReadWithoutRepeatingTheProvidersText(t *testing.T) {
	p, server := scripted(t, "fractal", "")
	for query, want := range map[string]string{
		"code=c&state=s": "s ",
		"error=access_denied&error_description=Call+555": " access_denied",
		"error=access_denied&code=c&state=s":             "s access_denied",
		"error=Call+555&state=s":                         "s unknown_error",
		"error=brand_new&state=s":                        "s brand_new",
		"state=s":                                        "s missing_code",
		"state=s&code=a&code=b":                          "s malformed_callback",
		"state=s&code=" + strings.Repeat("c", 9000):      "s malformed_callback",
	} {
		values, _ := url.ParseQuery(query)
		c := p.ReadCallback(values)
		same(t, "callback", c.State+" "+c.Error, want)
		if c.Error != "" {
			contains(t, c.Advice, "Fractal ID")
			same(t, "repeats the provider", strings.Contains(c.Advice, "555"), false)
			same(t, "exchange", outcome(p.Exchange(t.Context(), signIn, c)), "user "+c.Error)
		}
	}
	same(t, "requests", len(server.sent), 0)
}

func FuzzCallback(f *testing.F) {
	p := mustLoad(f, "fortis", exampleURLs+"headers.developer-id = 'DEV'", Options{})
	for _, query := range []string{`code=c&state={"keeper":"s"}`, `state={"keeper":5}`, "error=%00&state=[", "error=access_denied"} {
		f.Add(query)
	}
	f.Fuzz(func(t *testing.T, query string) {
		values, _ := url.ParseQuery(query)
		c := p.ReadCallback(values)
		if c.Error == "" && values.Get("code") == "" || c.Error != "" && (!errorCode.MatchString(c.Error) || c.Advice == "") {
			t.Fatalf("%+v", c)
		}
		same(t, "state, wrapped again", p.unwrapState(p.wrapState(c.State)), c.State)
	})
}
