package sandbox

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
)

const callbackURL = "http://127.0.0.1:1/callback?tenant=a" // never fetched

func onBothNetworks(t *testing.T, test func(*testing.T, *Network)) {
	t.Run("sockets", func(t *testing.T) { test(t, nil) })
	t.Run("bubble", func(t *testing.T) { inBubble(t, test) })
}

func inBubble(t *testing.T, test func(*testing.T, *Network)) {
	synctest.Test(t, func(t *testing.T) { test(t, NewNetwork()) })
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s = %#v, want %#v", what, got, want)
	}
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// client talks to a simulator as its provider's pages say to. Tests spoil one thing at a time.
type client struct {
	*Provider
	t      testing.TB
	http   *http.Client
	secret string
	style  string // "basic", "body" or "query"
	header map[string]string
}

func start(t testing.TB, n *Network, kind Kind, opts Options) client {
	t.Helper()
	opts.Network, opts.RedirectURI = n, callbackURL
	p, err := Start(kind, opts)
	noError(t, err)
	t.Cleanup(p.Close)
	style := cmp.Or(map[Kind]string{Fortis: "query", Fractal: "body"}[kind], "basic")
	return client{Provider: p, t: t, http: n.Client(), secret: p.ClientSecret(), style: style, header: p.Headers}
}

func (c client) withStyle(style string) client   { c.style = style; return c }
func (c client) withSecret(secret string) client { c.secret = secret; return c }
func (c client) withoutHeaders() client          { c.header = nil; return c }

// with sets pairs of name and value; an empty value removes the name.
func with(values url.Values, pairs ...string) url.Values {
	for i := 0; i < len(pairs); i += 2 {
		if values.Set(pairs[i], pairs[i+1]); pairs[i+1] == "" {
			values.Del(pairs[i])
		}
	}
	return values
}

func (c client) link(pairs ...string) string {
	scope := map[Kind]string{Transact: "entity.read transaction.read", Fortis: "api", Class: "offline_access target:b"}
	query := with(url.Values{}, "client_id", c.ClientID, "redirect_uri", callbackURL, "response_type", "code",
		"state", `{"n":"12345678"}`, "scope", scope[c.Kind])
	return c.AuthorizeURL + "?" + strings.ReplaceAll(with(query, pairs...).Encode(), "+", "%20")
}

// sentBack returns the query with which the provider answers a link, once any form is submitted.
func (c client) sentBack(link, decision, account string) url.Values {
	c.t.Helper()
	b := NewBrowser(c.network)
	b.Client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	page, err := b.decide(link, url.Values{"decision": {decision}, "account": {account}}, b.Client)
	noError(c.t, err)
	equal(c.t, "status", page.Status, http.StatusFound)
	return must(url.Parse(page.Header.Get("Location"))).Query()
}

func (c client) code(pairs ...string) string {
	c.t.Helper()
	return c.sentBack(c.link(pairs...), "allow", "acme").Get("code")
}

type reply struct {
	status int
	header http.Header
	fields map[string]any
	body   string
	err    error
}

func (r reply) text(name string) string { s, _ := r.fields[name].(string); return s }

func (r reply) is(t testing.TB, status int, errorCode string) reply {
	t.Helper()
	if r.status != status || r.text("error") != errorCode {
		t.Fatalf("reply = %d %s (%v), want %d %s", r.status, r.body, r.err, status, errorCode)
	}
	return r
}

func (r reply) ok(t testing.TB) reply { t.Helper(); return r.is(t, http.StatusOK, "") }

func (c client) post(address string, params url.Values) reply {
	if c.style != "basic" {
		with(params, "client_id", c.ClientID, "client_secret", c.secret)
	}
	body := params.Encode()
	if c.style == "query" {
		address, body = address+"?"+body, ""
	}
	req := must(http.NewRequest(http.MethodPost, address, strings.NewReader(body)))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if c.style == "basic" {
		req.SetBasicAuth(c.ClientID, c.secret)
	}
	return c.do(req)
}

func (c client) get(address, accessToken string) reply {
	req := must(http.NewRequest(http.MethodGet, address, nil))
	req.Header.Set("Authorization", "Bearer "+accessToken)
	return c.do(req)
}

func (c client) do(req *http.Request) reply {
	for name, value := range c.header {
		req.Header.Set(name, value)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return reply{err: err}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	r := reply{status: resp.StatusCode, header: resp.Header, body: string(body), err: err}
	_ = json.Unmarshal(body, &r.fields) // some answers are not JSON
	return r
}

func (c client) token(pairs ...string) reply {
	params := url.Values{}
	if c.Kind == Fortis {
		params.Set("state", "{}")
	}
	return c.post(c.TokenURL, with(params, pairs...))
}

func (c client) exchange(code string, pairs ...string) reply {
	return c.token(append([]string{"grant_type", "authorization_code", "code", code, "redirect_uri", callbackURL}, pairs...)...)
}

func (c client) refresh(token string, pairs ...string) reply {
	return c.token(append([]string{"grant_type", "refresh_token", "refresh_token", token}, pairs...)...)
}
