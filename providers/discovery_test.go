package providers

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

const (
	issuer     = "https://login.example.com/tenant"
	openIDPath = "/tenant/.well-known/openid-configuration"
)

// site answers by path, in the network's place.
type site struct {
	mu    sync.Mutex
	pages map[string]string
	down  bool
	hits  map[string]int
	last  script
}

func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hits[r.URL.Path]++
	body, found := s.pages[r.URL.Path]
	if s.down && strings.Contains(r.URL.Path, ".well-known") {
		return nil, io.ErrUnexpectedEOF
	}
	if s.last = (script{status: http.StatusOK, body: body}); !found {
		s.last.status = http.StatusNotFound
	}
	return s.last.RoundTrip(r)
}

func publish(path, more string) *site {
	return &site{hits: map[string]int{}, pages: map[string]string{
		path:        fmt.Sprintf(`{"issuer":%q,"authorization_endpoint":"%[1]s/a","token_endpoint":"%[1]s/t"%s}`, issuer, more),
		"/tenant/t": `{` + pair + `}`, "/tenant/me": `{"sub":"u-1"}`,
	}}
}

func (s *site) client(t *testing.T, settings, cacheDir string) *Provider {
	t.Helper()
	p := mustLoad(t, "staff", "issuer = '"+issuer+"/'\n"+settings, Options{CacheDir: cacheDir})
	p.transport.client.Transport = s
	return p
}

func TestAnIssuerAloneConfiguresAnOpenIDServer(t *testing.T) {
	server := publish(openIDPath, `,"userinfo_endpoint":"`+issuer+`/me","scopes_supported":["email","openid","offline_access"],
		"token_endpoint_auth_methods_supported":["client_secret_post"],"revocation_endpoint":null`)
	dir := filepath.Join(t.TempDir(), "cache")
	p := server.client(t, "", dir)
	_, err := os.Stat(dir)
	same(t, "New wrote nothing", os.IsNotExist(err), true)

	same(t, "authorize", authorizeRequest(t, p, signIn), issuer+"/a prompt=consent&scope=openid%20offline_access PKCE")
	same(t, "refresh", outcome(p.Refresh(t.Context(), stored, nil)), "A2 R2")
	contains(t, server.last.sent[0], "POST "+issuer+"/t client_id=ID&client_secret=SECRET")
	account, _ := p.Identify(t.Context(), connection.Tokens{AccessToken: "A2", Scopes: []string{"openid"}})
	same(t, "account", account.ID, "u-1")
	account, err = p.Identify(t.Context(), connection.Tokens{AccessToken: "A2"})
	same(t, "without openid, which the endpoint would refuse", outcome(connection.Tokens{Account: account}, err), "")
	same(t, "can revoke", p.CanRevoke(), false)
	same(t, "discoveries", server.hits[openIDPath], 1)
}

func TestAnRFC8414ServerIsFoundTooAndSettingsBeatItsMetadata(t *testing.T) {
	server := publish("/.well-known/oauth-authorization-server/tenant", `,"revocation_endpoint":"`+issuer+`/r"`)
	p := server.client(t, "authorize_url = 'https://www.example.com/in'\npkce = false", "")
	same(t, "authorize", authorizeRequest(t, p, signIn), "https://www.example.com/in")
	same(t, "can revoke", p.CanRevoke(), true)

	p = server.client(t, "preset = 'keycloak'\ntoken_url = 'https://elsewhere.example.com/t'", "")
	authorizeRequest(t, p, signIn)
	same(t, "can revoke another host's tokens", p.CanRevoke(), false)
}

func TestMetadataThatCannotBeTrustedIsSentNoSecret(t *testing.T) {
	for more, remedy := range map[string]string{
		`,"issuer":"https://other.example.com"`:          `calls itself "https://other.example.com"`,
		`,"token_endpoint":"http://login.example.com/t"`: "set token_url",
		`,"token_endpoint":"http://127.0.0.1/t"`:         "set token_url",
		`,"authorization_endpoint":"javascript:void(0)"`: "set authorize_url",
		`<`: "check issuer",
	} {
		server := publish(openIDPath, more)
		_, err := server.client(t, "", "").Refresh(t.Context(), stored, nil)
		same(t, more, failed(err), "time")
		contains(t, err.Error(), remedy)
		same(t, "paths asked for", len(server.hits), 2)
	}
}

func TestACallbackMustNameItsIssuerWhereTheServerPromisesTo(t *testing.T) {
	server := publish(openIDPath, `,"authorization_response_iss_parameter_supported":true`)
	p := server.client(t, "", "")
	same(t, "read before discovery", outcome(exchange(t, p)), "user wrong_issuer")
	for want, named := range map[string][]string{"": {issuer}, wrongIssuer: {"https://other.example.com"}} {
		same(t, "error", p.ReadCallback(url.Values{"code": {"c"}, "iss": named}).Error, want)
	}
	same(t, "with none", p.ReadCallback(url.Values{"code": {"c"}}).Error, wrongIssuer)
	same(t, "codes sent", server.hits["/tenant/t"], 0)
}

func TestKeptMetadataCarriesARestartThroughAnOutage(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		server := publish(openIDPath, "")
		server.down = true
		p := server.client(t, "", dir)
		same(t, "with nothing kept", outcome(p.Refresh(t.Context(), stored, nil)), "time")
		server.down = false
		same(t, "once it is up", outcome(p.Refresh(t.Context(), stored, nil)), "A2 R2")

		server.down = true
		p = server.client(t, "", dir)
		time.Sleep(2 * duration.Day)
		clear(server.hits)
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { same(t, "restarted in an outage", outcome(p.Refresh(t.Context(), stored, nil)), "A2 R2") })
		}
		callers.Wait()
		same(t, "tries, of one renewal", server.hits[openIDPath], 3)

		server.down, server.pages = false, publish(openIDPath, `,"token_endpoint":"`+issuer+`/moved"`).pages
		server.pages["/tenant/moved"] = `access_token=moved`
		time.Sleep(metadataRetry)
		same(t, "after renewal", outcome(p.Refresh(t.Context(), stored, nil)), "moved -")
	})
}

func TestADamagedCacheFileIsDiscoveredAnew(t *testing.T) {
	server, dir := publish(openIDPath, ""), t.TempDir()
	if err := os.WriteFile(server.client(t, "", dir).discovery.file, []byte(`{"issuer":"ht`), 0o600); err != nil {
		t.Fatal(err)
	}
	same(t, "refresh", outcome(server.client(t, "", dir).Refresh(t.Context(), stored, nil)), "A2 R2")
	same(t, "kept again", server.client(t, "", dir).knownEndpoints() != nil, true)
}
