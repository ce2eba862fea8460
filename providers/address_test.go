package providers

import (
	"errors"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"keeper/internal/rules/connection"
	_ "keeper/internal/testing/seeded"
)

const shopURLs = `base_url = 'https://{params.shop}.example.com'
authorize_url = '{base_url}/oauth/authorize'
token_url = '{base_url}/oauth/token'
revoke_url = './revoke'
userinfo_url = 'https://api.example.com/{params.shop}/me'
`

func shop(name string) map[string]string { return map[string]string{"shop": name} }

func TestEveryRequestGoesToTheConnectionsOwnHostAndNoCallbackOrReplyMovesIt(t *testing.T) {
	p, server := scripted(t, "oauth2", shopURLs+"refresh_url = './refresh'\npkce = false\n"+
		"params.shop = { pattern = '[a-z]+', is_account = true }")
	a := Authorization{State: "STATE", Params: shop("acme"), Account: connection.Account{ID: "other"}}
	same(t, "authorize", authorizeRequest(t, p, a), "https://acme.example.com/oauth/authorize")

	server.body = `{"access_token":"A1","refresh_token":"R1","shop":"other","id":"7"}`
	_, err := p.Exchange(t.Context(), a, p.ReadCallback(url.Values{"code": {"CODE"}, "shop": {"other"}}))
	_, refreshErr := p.Refresh(t.Context(), stored, a.Params)
	_, identifyErr := p.For(a.Params).Identify(t.Context(), connection.Tokens{AccessToken: "A1"})
	same(t, "errors", errors.Join(err, refreshErr, identifyErr, p.For(a.Params).Revoke(t.Context(), stored)), nil)
	same(t, "sent", strings.Join(server.sent, "\n"), `POST https://acme.example.com/oauth/token Basic(ID:SECRET) code=CODE&grant_type=authorization_code&redirect_uri=BACK
POST https://acme.example.com/oauth/refresh Basic(ID:SECRET) grant_type=refresh_token&refresh_token=R1
GET https://api.example.com/acme/me Bearer(A1)
POST https://acme.example.com/oauth/revoke Basic(ID:SECRET) token=R1`)

	a.Params, server.sent = nil, nil // neither the account on file nor the callback stands in
	_, err = p.AuthorizeURL(t.Context(), a)
	contains(t, err.Error(), "needs the param shop")
	_, err = p.Exchange(t.Context(), a, p.ReadCallback(url.Values{"code": {"CODE"}, "shop": {"other"}}))
	contains(t, err.Error(), "needs the param shop")
	contains(t, p.Revoke(t.Context(), stored).Error(), "needs the param shop")
	same(t, "requests", len(server.sent), 0)
}

func TestAValueOutsideThePatternIsRefusedByNameBeforeAnythingIsSent(t *testing.T) {
	for pattern, values := range map[string][]string{
		"[a-z]+|[0-9]+": {"acme1", "1acme", "Acme", "acme\n"},
		"(?s).*": {
			"a@b", "a/b", `a\b`, "a:1", "a?b", "a#b", ".", "..", "a..b", ".a", "a.", "a%2fb", "a b", "a;b", "a&b=c", "[::1]", "a。b", "é", "{params.shop}",
		},
	} {
		p, server := scripted(t, "oauth2", shopURLs+"params.shop.pattern = '"+pattern+"'")
		for _, value := range values {
			_, err := p.Refresh(t.Context(), stored, shop(value))
			if f, ok := errors.AsType[*connection.Failure](err); !ok || !f.Barred || f.Class != connection.ByTime || p.CheckParams(shop(value)) == nil {
				t.Fatalf("%q under %s: %v", value, pattern, err)
			}
			contains(t, err.Error(), "param shop")
		}
		same(t, "requests", len(server.sent), 0)
	}
}

func TestWhateverIsAcceptedStaysInItsPlace(t *testing.T) {
	p := mustLoad(t, "oauth2", shopURLs+"params.shop.pattern = '(?s).*'", Options{})
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.StringOfN(rapid.RuneFrom([]rune(`aaaZ09..-_@/\:?#%`)), 1, 6, -1).Draw(t, "value")
		address, barred := p.For(shop(value)).complete("https://{params.shop}.example.com/a/{params.shop}/b")
		if barred != nil {
			return
		}
		u, err := url.Parse(address)
		if err != nil || u.Host != value+".example.com" || u.JoinPath().Path != "/a/"+value+"/b" || strings.Count(u.Path, "/") != 3 {
			t.Fatalf("%q gives %s", value, address)
		}
	})
}

func TestPlainHTTPStaysOnLoopbackWhateverTheValue(t *testing.T) {
	p, server := scripted(t, "oauth2", urlsAt("http://127.0.0.{params.shop}")+"params.shop.pattern = '[0-9][a-z.]*'")
	_, err := p.Refresh(t.Context(), stored, shop("1.example.com"))
	contains(t, err.Error(), "param shop", "use https")
	same(t, "requests", len(server.sent), 0)
}

func TestASectionThatLacksWhatItsMechanismsNeedIsRefusedByName(t *testing.T) {
	for text, want := range map[string]string{
		shopURLs:                                                         "params.shop.pattern: missing",
		shopURLs + "params.shop.about = 'x'":                             "params.shop.pattern: missing",
		shopURLs + "params.shop.pattern = 'a)|(b'":                       "params.shop.pattern: error parsing",
		shopURLs + "params.shop.values = ['a/b']":                        "params.shop.values: each goes into a URL",
		"issuer = 'https://{params.shop}.example.com'":                   "issuer: ",
		exampleURLs + "refresh_url = 'http://example.com/r'":             "refresh_url: use https",
		exampleURLs + "needs_redirect_name = true":                       "redirect_name: missing",
		exampleURLs + "redirect_name = 'a b'":                            "redirect_name: ",
		exampleURLs + "code_param = 'state'":                             "code_param: ",
		exampleURLs + "rename_params = { state = '' }":                   "rename_params.state: ",
		exampleURLs + "rename_params = { client_secret = 'state' }":      "rename_params.client_secret: state is sent under that name",
		exampleURLs + "rename_params = { client_id = 'k', scope = 'k' }": "rename_params.scope: client_id is sent under that name",
	} {
		if _, err := load(t, "oauth2", text, Options{}); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAPatternThatLetsAParamChooseTheDomainIsWarnedOf(t *testing.T) {
	for _, c := range []struct {
		base, pattern string
		warnings      int
	}{
		{"https://{params.shop}", `[a-z.]+`, 1},
		{"https://{params.shop}example.com", `[a-z]+`, 1},
		{"https://{params.shop}", `[a-z-]+.example.com`, 1}, // its dots match any letter
		{"https://{params.shop}", `.*example\.com`, 1},
		{"https://{params.shop}", `[a-z.]+\.com`, 1},
		{"https://{params.shop}", `[a-z]+\.example\.com|.*\.io`, 1},
		{"https://{params.shop}.co.uk", `[a-z]+`, 1},
		{"https://{params.shop}example.co.uk", `[a-z]+`, 1},
		{"https://login.example.{params.shop}", `[a-z]{2,3}`, 1},
		{"https://{params.shop}", `[a-z]+\.example\.com`, 0},
		{"https://{params.shop}", `(?i)^[a-z]+\.example\.(com|de|dk|co\.uk)$`, 0},
		{"https://{params.shop}", `(eu\.)?example\.com|example\.net`, 0},
		{"https://{params.shop}.myshopify.com:8443", `[a-z]+`, 0},
		{"https://example.com:{params.shop}", `[0-9]+`, 0},
		{"https://{params.shop}-api.example.com", `.*`, 0},
		{"https://example.com/{params.shop}", `.*`, 0},
	} {
		p := mustLoad(t, "oauth2", urlsAt(c.base)+"params.shop.pattern = '"+c.pattern+"'", Options{})
		same(t, c.base+" "+c.pattern, len(p.Warnings()), c.warnings)
	}
}

func TestATenantMayBeAParam(t *testing.T) {
	p := mustLoad(t, "microsoft", "tenant = '{params.shop}'\nparams.shop.pattern = '[a-z.]+'", Options{})
	contains(t, authorizeRequest(t, p, Authorization{State: "STATE", Params: shop("example.org")}), "microsoftonline.com/example.org/oauth2")
}

func TestHostsWithParamsAreToldApartAndAPatternIsNoPartOfTheCredentials(t *testing.T) {
	at := func(domain, pattern string) connection.Client {
		return mustLoad(t, "oauth2", urlsAt("https://{params.shop}."+domain)+"params.shop.pattern = '"+pattern+"'", Options{}).Client()
	}
	same(t, "another pattern", at("example.com", "a+"), at("example.com", "b+"))
	same(t, "another domain is the same client", at("example.com", "a+").ID == at("example.org", "a+").ID, false)
}
