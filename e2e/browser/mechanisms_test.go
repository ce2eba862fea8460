//go:build unix

package browser

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"keeper/internal/app/api"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

func (k *keeper) run(args ...string) string {
	k.t.Helper()
	out, err := k.Run(args...)
	check(k.t, err)
	return out
}

func (k *keeper) refuses(why string, args ...string) {
	k.t.Helper()
	if _, err := k.Run(args...); err == nil || !strings.Contains(err.Error(), why) {
		k.t.Fatalf("keeper %s: got %v, want %q", strings.Join(args, " "), err, why)
	}
}

// servesClient waits until the server takes the token of "app", which must be a new one, for the client's own.
func (s *server) servesClient(k *keeper, old string) (token string) {
	s.t.Helper()
	await(s.t, func() (err error) {
		var about struct {
			Active   bool
			Sub      string
			ClientID string `json:"client_id"`
		}
		token = k.token("app")
		s.with(func() {
			err = json.Unmarshal(s.post("/token/introspection", url.Values{"token": {token}}).Body.Bytes(), &about)
		})
		return unless(err, token != old && about.Active && about.ClientID == clientID && about.Sub == "", "the token is %+v", about)
	})
	return token
}

func TestAConnectionWithNoPersonOutlastsAMoveABackupAndAnExport(t *testing.T) {
	k := newKeeper(t)
	s := startServer(k, oidcProvider, registration{accessLife: shortLife})
	byIssuer := s.section(withSecret(clientSecret))
	byURL := fmt.Sprintf("[providers.jobs]\npreset = 'oauth2'\ntoken_url = %q\nclient_id = %q\n%s\n", s.issuer+s.token, clientID, withSecret(clientSecret))
	k.start(byIssuer, byURL)
	k.run("connect", "app", "--provider", "staff", "--client-credentials")
	token := s.servesClient(k, "")
	asked := s.books().tokenRequests
	await(t, func() error { return unless(nil, s.books().tokenRequests > asked, "no sweep has refreshed it") })
	k.refuses("no person", "link", "app")

	k.run("move", "staff", "jobs")
	token = s.servesClient(k, token)

	backup, export := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "export.csv")
	k.run("backup", backup)
	check(t, os.WriteFile(export, []byte(k.run("export", "--with-tokens", "--format", "csv")), 0o600))
	k.run("remove", "app")
	k.run("import", export)
	token = s.servesClient(k, token)

	k.run("remove", "app")
	check(t, k.Stop())
	k.run("restore", backup)
	k.start(byURL)
	s.servesClient(k, token)
	k.mailedOnly(operator, 0)
	equal(t, "mails", len(k.inbox.Messages()), 0)
}

func TestTheClientCredentialsGrantWorksByPrivateKeyJWTAndLeavesNothingIfItIsRefused(t *testing.T) {
	k := newKeeper(t)
	s := startServer(k, oidcProvider, registration{key: p256Key(t)})
	k.start(s.section(withKey(t, p256Key(t))))
	k.refuses("invalid_client", "connect", "app", "--provider", "staff", "--client-credentials")
	k.refuses("app", "show", "app")

	k.start(s.section(withKey(t, s.key)))
	await(t, func() error {
		_, err := k.Run("connect", "app", "--provider", "staff", "--client-credentials")
		return err
	})
	k.awaitStatus("app", connection.Active)
	b := s.books()
	equal(t, "token requests with an assertion alone", b.assertions, b.tokenRequests)
}

// Each server's port stands for a customer's host.
func TestEachConnectionSignsInAndIsRefreshedAtItsOwnHost(t *testing.T) {
	k := newKeeper(t)
	servers := map[string]*server{"north": startServer(k, oidcProvider, registration{}), "south": startServer(k, oidcProvider, registration{})}
	k.start(fmt.Sprintf(`[providers.staff]
preset = 'oauth2'
client_id = %q
%s
base_url = 'http://127.0.0.1:{params.port}'
authorize_url = '{base_url}/auth'
token_url = '{base_url}/token'
refresh_url = './token?for=refresh'
revoke_url = './token/revocation'
scopes = ['openid']
required_scopes = ['offline_access']
authorize_params = { prompt = 'consent' }
refresh_params = { scope = '{scope}' }
params.port.pattern = '[0-9]+'
`, clientID, withSecret(clientSecret)))
	k.refuses("param port", "connect", "x", "--provider", "staff", "--email", rig.Address("x"), "--param", "port=1@localhost")

	for id, s := range servers {
		k.run("connect", id, "--provider", "staff", "--email", rig.Address(id), "--param", "port="+s.issuer[strings.LastIndex(s.issuer, ":")+1:])
		b := newBrowser(t).open(k.link(id, api.LinkRequest{}))
		b.press("Continue to staff")
		s.signIn(b, id)
		b.shows("staff is connected")
	}
	for id, s := range servers {
		token, err := k.Refresh(id)
		check(t, err)
		_, err = s.whose(token.AccessToken)
		check(t, err)
		equal(t, id+"'s token requests", s.books().tokenRequests, 2)
		equal(t, id+"'s rotations", s.books().rotations, 1)
	}

	token := k.token("north")
	_, err := rig.Call[struct{}](k.Node, http.MethodDelete, rig.Path("north"), nil)
	check(t, err)
	if _, err := servers["north"].whose(token); err == nil {
		t.Error("removing the connection did not revoke its grant")
	}
	_, err = servers["south"].whose(k.token("south"))
	check(t, err)
}
