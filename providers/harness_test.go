package providers

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"

	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

const (
	back        = "https://connect.example.com/callback"
	exampleURLs = "authorize_url = 'https://login.example.com/authorize'\ntoken_url = 'https://login.example.com/token'\n"
)

var (
	signIn = Authorization{State: "STATE", Verifier: "VERIFIER"}
	stored = connection.Grant{AccessToken: "A1", RefreshToken: "R1"}
)

// load is New for a section of keeper.toml. The client is ID with SECRET unless the section says otherwise.
func load(t testing.TB, name, text string, o Options) (*Provider, error) {
	t.Helper()
	section := struct {
		Settings
		ClientSecret secret.Value            `toml:"client_secret"`
		Headers      map[string]secret.Value `toml:"headers"`
	}{Settings: Settings{ClientID: "ID"}}
	if o.PrivateKey == "" {
		section.ClientSecret = "SECRET"
	}
	if err := toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(&section); err != nil {
		t.Fatal(err)
	}
	o.RedirectURL, o.ClientSecret, o.Headers = back, section.ClientSecret, section.Headers
	p, err := New(name, section.Settings, o)
	if err == nil {
		t.Cleanup(p.Close)
	}
	return p, err
}

func mustLoad(t testing.TB, name, text string, o Options) *Provider {
	t.Helper()
	p, err := load(t, name, text, o)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// script takes the network's place, so that a preset's own URLs can be checked and never called.
type script struct {
	status int
	header http.Header
	body   string
	sent   []string
}

func scripted(t testing.TB, name, text string) (*Provider, *script) {
	t.Helper()
	p := mustLoad(t, name, text, Options{})
	return p, intercept(p)
}

func intercept(p *Provider) *script {
	s := &script{status: http.StatusOK}
	p.transport.client.Transport = s
	return s
}

// RoundTrip records a request as: method, URL, credentials and unusual headers, body.
func (s *script) RoundTrip(r *http.Request) (*http.Response, error) {
	words := []string{r.Method, r.URL.String()}
	if id, password, ok := r.BasicAuth(); ok {
		words = append(words, "Basic("+id+":"+password+")")
	} else if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		words = append(words, "Bearer("+token+")")
	}
	for _, name := range sortedKeys(r.Header) {
		if !slices.Contains([]string{"Accept", "Accept-Encoding", "Authorization", "Content-Type", "User-Agent"}, name) {
			words = append(words, name+"("+r.Header.Get(name)+")")
		}
	}
	if r.Body != nil {
		body, _ := io.ReadAll(r.Body)
		words = append(words, strings.ReplaceAll(string(body), url.QueryEscape(back), "BACK"))
	}
	s.sent = append(s.sent, strings.Join(words, " "))
	return &http.Response{StatusCode: s.status, Header: s.header, Body: io.NopCloser(strings.NewReader(withJWTs(s.body)))}, nil
}

var jwtMark = regexp.MustCompile(`JWT\(\{.*?\}\)`)

// withJWTs turns each JWT({...}) into a token with those claims.
func withJWTs(text string) string {
	return jwtMark.ReplaceAllStringFunc(text, func(mark string) string {
		return "JWT." + base64.RawURLEncoding.EncodeToString([]byte(mark[len("JWT("):len(mark)-1])) + ".signature"
	})
}

// serve starts a loopback server, and returns the settings that point a preset at it.
func serve(t testing.TB, handler http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return urlsAt(server.URL)
}

func urlsAt(base string) string {
	return fmt.Sprintf("authorize_url = '%[1]s/authorize'\ntoken_url = '%[1]s/token'\n", base)
}

func exchange(t testing.TB, p *Provider) (connection.Tokens, error) {
	a := signIn
	a.Params = p.bound
	return p.Exchange(t.Context(), a, p.ReadCallback(url.Values{cmp.Or(p.settings.CodeParam, "code"): {"CODE"}}))
}

// outcome writes all that a call gave on one line, for tables to compare.
func outcome(tokens connection.Tokens, err error) string {
	var words []string
	add := func(when bool, word string) {
		if when {
			words = append(words, word)
		}
	}
	life := func(name string, d time.Duration) { add(d != 0, name+"="+duration.Format(d)) }
	if f, ok := errors.AsType[*connection.Failure](err); ok {
		add(true, string(f.Class))
		add(f.Code != "", f.Code)
		add(f.Unanswered, "unanswered")
		life("rest", f.RetryAfter)
		add(f.Rotated != "", "rotated="+f.Rotated.Reveal())
		return strings.Join(words, " ")
	} else if err != nil {
		return "not a Failure: " + err.Error()
	}
	for _, token := range []secret.Value{tokens.AccessToken, tokens.RefreshToken} {
		short, _, _ := strings.Cut(token.Reveal(), ".")
		add(tokens.AccessToken != "", cmp.Or(short, "-"))
	}
	add(tokens.AccessToken != "" && tokens.TokenType != "Bearer", "type="+tokens.TokenType)
	life("access", tokens.AccessLife)
	life("idle", tokens.IdleLife)
	life("grant", tokens.GrantLife)
	life("refresh", tokens.RefreshLife)
	add(tokens.Scopes != nil, "scopes="+strings.Join(tokens.Scopes, ","))
	add(tokens.Account.ID != "", "account="+tokens.Account.ID)
	add(tokens.Account.Name != "", "("+tokens.Account.Name+")")
	for _, name := range sortedKeys(tokens.Extra) {
		add(true, name+"="+tokens.Extra[name])
	}
	return strings.Join(words, " ")
}

// failed is outcome for a call that gives no tokens.
func failed(err error) string { return outcome(connection.Tokens{}, err) }

func same[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in: %s", part, text)
		}
	}
}
