package providers

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"net/url"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

func askedFor(t *testing.T, p *Provider, a Authorization) url.Values {
	t.Helper()
	return must(url.Parse(must(p.AuthorizeURL(t.Context(), a)))).Query()
}

func TestALoginHintIsSentWhereItIsTaken(t *testing.T) {
	const base = "base_url = 'https://login.example.com'\n"
	for _, c := range []struct{ preset, settings, name, param, want string }{
		{"google", "", "jo@example.com", "login_hint", "u-1"},
		{"microsoft", "", "jo@example.com", "login_hint", "jo@example.com"},
		{"auth0", base, "jo@example.com", "login_hint", "jo@example.com"},
		{"okta", base, "jo@example.com", "login_hint", "jo@example.com"},
		{"keycloak", base + "realm = 'r'", "jo", "login_hint", "jo"},
		{"github", "", "jo", "login", "jo"},
		{"microsoft", "", "Jo Bloggs", "login_hint", ""},
		{"microsoft", "", "a&prompt=none", "login_hint", "a&prompt=none"},
		{"microsoft", "login_hint_param = ''", "jo@example.com", "login_hint", ""},
		{"microsoft", "authorize_params = { login_hint = 'fixed' }", "jo@example.com", "login_hint", "fixed"},
		{"class", "", "Example", "login_hint", ""},
		{"oauth2", exampleURLs, "jo@example.com", "login_hint", ""},
	} {
		p, a := mustLoad(t, c.preset, c.settings, Options{}), signIn
		same(t, c.preset+" with no account", askedFor(t, p, a).Has(c.param), c.want == "fixed")
		a.Hint = connection.Account{ID: "u-1", Name: c.name}
		same(t, c.preset+" "+c.settings, askedFor(t, p, a).Get(c.param), c.want)
	}
	for scopes, want := range map[string]string{`["openid"]`: "jo", `["read"]`: ""} {
		p := publish(openIDPath, `,"scopes_supported":`+scopes).client(t, "", "")
		same(t, "discovery with "+scopes, askedFor(t, p, Authorization{Hint: connection.Account{ID: "u-1", Name: "jo"}}).Get("login_hint"), want)
	}
}

func TestASignInIsRefusedForAnIDTokenThatIsAnothers(t *testing.T) {
	const (
		known    = exampleURLs + "issuer = 'https://login.example.com/common/v2.0'\n"
		ok       = ""
		keycloak = "base_url = 'https://internal.example.com'\nrealm = 'r'"
	)
	for _, c := range []struct{ preset, settings, claims, want string }{
		{"oauth2", known, `"iss":"https://login.example.com/common/v2.0","aud":"ID"`, ok},
		{"oauth2", known, `"iss":"https://LOGIN.example.com:443/common/v2.0/","aud":["api","id"]`, ok},
		{"oauth2", known, `"iss":"https://login.example.com/t-1/v2.0","tid":"t-1"`, ok},
		{"oauth2", known, `"aud":"api","azp":"ID"`, ok},
		{"oauth2", known, `"name":"neither is stated"`, ok},
		{"oauth2", known, `"iss":"https://login.example.com/t-2/v2.0","tid":"t-1"`, wrongIssuer},
		{"oauth2", known, `"iss":"https://other.example/common/v2.0","tid":"other.example"`, wrongIssuer},
		{"oauth2", known, `"iss":"http://login.example.com/common/v2.0"`, wrongIssuer},
		{"oauth2", known, `"aud":["api","other"]`, wrongAudience},
		{"oauth2", known + "id_token_issuers = ['*']\nid_token_audiences = ['api']", `"iss":"https://other.example/a","aud":"api"`, ok},
		{"oauth2", exampleURLs, `"iss":"https://other.example","aud":"ID"`, ok},
		{"oauth2", exampleURLs, `"aud":"other"`, wrongAudience},
		{"keycloak", keycloak, `"iss":"https://public.example.com/realms/r","aud":"ID"`, ok},
		{"microsoft", "", `"iss":"https://login.microsoftonline.com/t-1/v2.0"`, ok},
		{"microsoft", "tenant = 'example.com'", `"iss":"https://sts.windows.net/t-1/"`, ok},
		{"microsoft", "base_url = 'https://shop.ciamlogin.com'", `"iss":"https://t-1.ciamlogin.com/t-1/v2.0"`, ok},
		{"microsoft", "base_url = 'https://shop.b2clogin.com'", `"iss":"https://shop.b2clogin.com/t-1/v2.0/"`, ok},
		{"microsoft", "", `"iss":"https://login.microsoftonline.com.other.example/t-1/v2.0"`, wrongIssuer},
		{"microsoft", "", `"iss":"https://other.example/x.ciamlogin.com/t-1/v2.0"`, wrongIssuer},
	} {
		p, server := scripted(t, c.preset, c.settings)
		server.body = `{` + pair + `,"id_token":"JWT({` + c.claims + `})"}`
		if _, err := exchange(t, p); c.want == ok {
			same(t, c.claims, err, nil)
		} else {
			same(t, c.claims, failed(err), "user "+c.want)
			same(t, "the operator is told", p.OperatorAdvice(c.want) != "", true)
		}
		// By then the old token is spent, and the new one must be kept.
		same(t, "a refresh with "+c.claims, must(p.Refresh(t.Context(), stored, nil)).RefreshToken, "R2")
	}
}

func TestARevocationAuthenticatesAsTheMetadataSays(t *testing.T) {
	const basic, body = "Basic(ID:SECRET) token=R1", "client_id=ID&client_secret=SECRET&token=R1"
	for _, c := range []struct{ methods, settings, want string }{
		{`[]`, "", basic},
		{`["client_secret_post"]`, "", body},
		{`["none","client_secret_post","client_secret_basic"]`, "", basic},
		{`["client_secret_basic"]`, "client_auth = 'body'", basic},
		{`["none"]`, "", "client_id=ID&token=R1"},
		{`["tls_client_auth"]`, "", basic},
		{`["client_secret_post"]`, "revoke = { auth = 'basic' }", basic},
	} {
		dir, server := t.TempDir(), publish(openIDPath, `,"revocation_endpoint":"`+issuer+`/r","revocation_endpoint_auth_methods_supported":`+c.methods)
		server.pages["/tenant/r"] = ""
		for _, server.down = range []bool{false, true} { // the second time, from the copy on disk
			same(t, "error", server.client(t, c.settings, dir).Revoke(t.Context(), stored), nil)
			same(t, c.methods+" "+c.settings, server.last.sent[0], "POST "+issuer+"/r "+c.want)
		}
	}
}

func TestAnAssertionIsSignedAsTheMetadataSays(t *testing.T) {
	key := secret.Value(asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 2048)))))
	const token, revocation = `,"token_endpoint_auth_signing_alg_values_supported":`, `,"revocation_endpoint_auth_signing_alg_values_supported":`
	for _, c := range []struct{ metadata, settings, want string }{
		{"", "", "RS256 RS256"},
		{token + `["ES256","PS256"]`, "", "PS256 PS256"},
		{token + `["PS256","RS256"]` + revocation + `["PS512"]`, "", "RS256 PS512"},
		{token + `["ES256"]`, "", "RS256 RS256"},
		{token + `["PS256"]`, "key_algorithm = 'RS384'", "RS384 RS384"},
	} {
		server := publish(openIDPath, `,"revocation_endpoint":"`+issuer+`/t"`+c.metadata)
		p := mustLoad(t, "staff", "issuer = '"+issuer+"'\n"+c.settings, Options{PrivateKey: key})
		p.transport.client.Transport = server
		algorithm := func() string {
			assertion := must(url.ParseQuery(strings.Fields(server.last.sent[0])[2])).Get("client_assertion")
			return must(jwt.ParseSigned(assertion, []jose.SignatureAlgorithm{jose.RS256, jose.RS384, jose.PS256, jose.PS512})).Headers[0].Algorithm
		}
		must(p.Refresh(t.Context(), stored, nil))
		got := algorithm()
		same(t, "revoke", p.Revoke(t.Context(), stored), nil)
		same(t, c.metadata+" "+c.settings, got+" "+algorithm(), c.want)
	}
}

func TestClassAddsNoBusinessBesideAFund(t *testing.T) {
	for _, c := range []struct{ scopes, business, want string }{
		{"'target:f/firm/fund'", "", "target:f/firm/fund offline_access"},
		{"'fund.read target:f'", "firm", "fund.read target:f offline_access"},
		{"'target:b'", "firm", "offline_access target:b/firm"},
		{"'fund.read'", "", "fund.read offline_access target:b"},
	} {
		p := mustLoad(t, "class", "scopes = ["+c.scopes+"]", Options{})
		same(t, c.scopes, askedFor(t, p, Authorization{Params: map[string]string{"business": c.business}}).Get("scope"), c.want)
	}
	granted := connection.Connection{Grant: connection.Grant{Scopes: []string{"fund.read", "target:f/firm/fund"}}}
	same(t, "missing scopes", len(granted.MissingScopes(mustLoad(t, "class", "scopes = ['fund.read', 'target:f']", Options{}).Scopes())), 0)
}

func TestOnlyItsOwnPresetSaysThatAScopeIncludesAnother(t *testing.T) {
	const scopes = "scopes = ['user', 'user:email', 'admin:gpg_key', 'read:gpg_key']"
	granted := connection.Connection{Grant: connection.Grant{Scopes: []string{"user", "admin:gpg_key"}}}
	for preset, want := range map[string]string{"github": "", "gitlab": "user:email read:gpg_key"} {
		same(t, preset, strings.Join(granted.MissingScopes(mustLoad(t, preset, scopes, Options{}).Scopes()), " "), want)
	}
}

func TestSettingsUnderWhichNoSignInCouldWorkAreNamed(t *testing.T) {
	for _, c := range []struct{ preset, settings, warning, problem string }{
		{"fractal", "redirect_url = 'http://localhost:8080/callback'", "only an https redirect URI", ""},
		{"google", "redirect_url = 'http://localhost:8080/callback'", "", ""},
		{"google", "authorize_params = { response_mode = 'form_post' }", "", ""},
		{"google", "authorize_params = { response_mode = 'fragment' }", `response_mode "fragment"`, ""},
		{"google", "login_hint_param = 'state'", "", "login_hint_param"},
		{"google", "login_hint_from = 'email'", "", "login_hint_from"},
		{"google", "id_token_issuers = ['https://[']", "", "id_token_issuers"},
		{"quickbooks", "one_grant_per_account = true", "", "one_grant_per_account"},
	} {
		p, err := load(t, c.preset, c.settings, Options{})
		if same(t, c.settings+" is refused", err != nil, c.problem != ""); err != nil {
			contains(t, err.Error(), c.problem+": ")
			continue
		}
		same(t, c.settings+" draws a warning", len(p.Warnings()) > 0, c.warning != "")
		contains(t, strings.Join(p.Warnings(), ""), c.warning)
	}
}
