//go:build unix

package process

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

// A tour takes one provider through its successes and failures, for an audit.
type tour struct {
	*audit
	name, id, spare string
	sim             *sandbox.Provider
	front           *front
	password        string
}

func newTour(a *audit, kind sandbox.Kind) *tour {
	t := &tour{audit: a, name: string(kind), password: a.plant()}
	if kind == sandbox.OAuth2 {
		t.name = canary
	}
	t.id, t.spare = "firm-"+t.name, "spare-"+t.name
	t.sim = a.Simulate(t.name, kind, sandbox.Options{RecordSecrets: true, ClientSecret: a.plant(), RateLimit: -1})
	t.front = newFront(a.Scene, t.sim, t.name)
	t.front.section += "rate_limit = 0\n"
	return t
}

// cli runs a command, whatever comes of it.
func (a *audit) cli(args ...string) {
	out, _ := a.Command(args...).CombinedOutput()
	a.saw(inCLI, string(out))
}

// call collects an answer of the API, unless it is the token that was asked for.
func (a *audit) call(method, path, body string) {
	a.T.Helper()
	status, reply, err := a.Do(context.Background(), method, path, []byte(body))
	switch a.OK(err); {
	case status == http.StatusOK && (strings.HasSuffix(path, "/token") || strings.HasSuffix(path, "/refresh")):
	case strings.HasSuffix(path, "/link") || strings.Contains(string(reply), `"reauthorize_url"`):
		a.sawLinks(inAPI, string(reply))
	default:
		a.saw(inAPI, string(reply))
	}
}

// page collects one of keeper's pages. It may lead back to the link that the visitor came by.
func (a *audit) page(page sandbox.Page, err error) {
	a.T.Helper()
	a.OK(err)
	a.sawLinks(inPages, fmt.Sprint(page.Header, page.Body))
}

// survey looks at everything that an operator can.
func (a *audit) survey() {
	operator := newVisitor(a.Scene)
	operator.client.CheckRedirect = nil
	board := func(path string, form url.Values) {
		page := operator.open("http://"+a.APIListen+path, form)
		a.saw(inDashboard, fmt.Sprint(page.Header, page.Body))
	}
	board("/sign-in", url.Values{"key": {rig.APIKey + "x"}})
	board("/sign-in", url.Values{"key": {rig.APIKey}})
	board("/connections", nil)
	list, err := rig.Call[api.Page[api.Connection]](a.Node, http.MethodGet, "/v1/connections", nil)
	a.OK(err)
	for _, c := range list.Connections {
		a.call(http.MethodGet, rig.Path(c.ID), "")
		a.call(http.MethodGet, rig.Path(c.ID)+"/events", "")
		board("/connection?id="+c.ID, nil)
		board("/resume?provider="+c.Provider, nil)
		if strings.HasPrefix(c.ID, "firm-") {
			a.cli("show", c.ID)
		}
	}
	for _, path := range []string{"/v1/connections", "/v1/status", "/v1/providers", "/healthz"} {
		a.call(http.MethodGet, path, "")
	}
	for _, command := range []string{"status", "list", "providers", "check", "export"} {
		a.cli(command)
		a.cli(command, "--json")
	}
	_, metrics, err := a.Do(context.Background(), http.MethodGet, "/metrics", nil)
	a.OK(err)
	a.saw(inMetrics, string(metrics))
}

// signIn follows a new link to its end, as the given account.
func (t *tour) signIn(account string) {
	link, user := t.Keeper("link", t.id), sandbox.NewBrowser(nil)
	t.sawLinks(inCLI, link)
	link = strings.TrimSpace(link)
	t.page(user.Open(link))
	t.page(user.Consent(link, account))
}

func (t *tour) signInByPassword(password string) {
	if t.sim.Kind != sandbox.TransEU && t.sim.Kind != sandbox.TransEULegacy {
		return
	}
	id := "fleet-" + t.name
	t.sim.AddUser(id, rig.Address(id), t.password)
	cmd := t.Command("connect", id, "--provider", t.name, "--email", rig.Address(id), "--username", id, "--password-stdin")
	cmd.Stdin = strings.NewReader(password)
	out, _ := cmd.CombinedOutput()
	t.saw(inCLI, string(out))
	// A probe may have found it failing, but it has a grant from the first sign-in, which no later one takes away.
	if c, err := t.Connection(id); err != nil || (c.Status != connection.Active && c.Status != connection.Failing) {
		t.T.Fatalf("after a sign-in by password, %s is %q: %v\n%s", id, c.Status, err, out)
	}
}

func (t *tour) succeed() {
	t.sawLinks(inCLI, t.Keeper("connect", t.id, "--provider", t.name, "--email", rig.Address(t.id), "--name", canary, "--send"))
	t.Mail(rig.Address(t.id), 1)
	t.signIn(t.id)
	t.Becomes(t.id, connection.Active)
	t.signInByPassword(t.password)
	_, err := t.Refresh(t.id)
	t.OK(err)

	// An import that has its token in the wrong column, and then a sound one.
	f, file := rig.Seeded(t.sim, t.name, t.spare), filepath.Join(t.Dir, "grants.csv")
	for _, row := range [][]string{{f.ID, f.Provider, f.RefreshToken, f.Email, f.AccessToken}, {f.ID, f.RefreshToken, f.Email, "", ""}} {
		t.OK(os.WriteFile(file, []byte("id,provider,email,refresh_token,access_expires_at\n"+strings.Join(row, ",")), 0o600))
		t.saw(inCLI, t.Refused("import", file))
	}
	for _, body := range []string{`{"refresh_token": %q`, `{%q: 1}`, `{"access_expires_at": %q}`, `{"email": %q}`, `{"provider": %q}`, `{"refresh_token": %q}`} {
		t.call(http.MethodPut, rig.Path(t.id), fmt.Sprintf(body, f.RefreshToken))
	}
	t.OK(t.Seed(t.sim, t.name, t.spare, "gone-"+t.name, "left-"+t.name))
}

// try makes each kind of request to a provider that is failing.
func (t *tour) try() {
	t.call(http.MethodPost, rig.Path(t.id)+"/refresh", "")
	t.saw(inCLI, t.Refused("refresh", t.id))
	t.signIn(t.id)
	t.signInByPassword(t.password)
}

func (t *tour) fail() {
	t.signIn("another-firm")
	t.signInByPassword(t.password + "-wrong")
	for _, instead := range []*http.HandlerFunc{
		echo(http.StatusInternalServerError, "<html>%s</html>"),
		echo(http.StatusTemporaryRedirect, "%s"),
		echo(http.StatusOK, `{"error": %q}`),
		echo(0, "%s\r\n\r\n"),
		echo(0, "HTTP/1.1 200 OK\r\n%s\r\n\r\n"),
		new(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })),
		echo(http.StatusBadRequest, `{"error": "invalid_request", "error_description": %q}`),
	} {
		t.front.instead.Store(instead)
		t.try()
	}
	t.cli("remove", "gone-"+t.name)
}

func (t *tour) die() {
	t.front.instead.Store(echo(http.StatusBadRequest, `{"error": "invalid_grant", "error_description": %q}`))
	t.Until("the refusal to be confirmed", func() error {
		_, err := t.Refresh(t.id)
		return rig.Want(api.ProblemIn(err).Code == api.NeedsReauth, "a refresh gave %v", err)
	})
	t.call(http.MethodGet, rig.Path(t.id)+"/token", "")
	t.sawLinks(inCLI, t.Refused("token", t.id))
	t.Mail(rig.Address(t.id), 2)
	t.front.instead.Store(nil)
	t.signIn(t.id)
	t.Becomes(t.id, connection.Active)
}

// halt has the credentials refused, and then the provider out of reach: at Fortis, the address
// that Go's error quotes has the secrets in it.
func (t *tour) halt() {
	alerts := len(t.Inbox.To(rig.Operator))
	t.front.instead.Store(echo(http.StatusUnauthorized, `{"error": "invalid_client", "error_description": %q}`))
	t.call(http.MethodPost, rig.Path(t.id)+"/refresh", "")
	t.Mail(rig.Operator, alerts+1)
	t.try()
	t.cli("providers", t.name)
	t.call(http.MethodGet, "/v1/providers", "")

	t.front.server.Close()
	t.call(http.MethodPost, "/v1/providers/"+t.name+"/resume", "")
	t.try()
	// Where one wrong secret cancels the right one, a resume has only the other connections tried.
	t.Until("the closed port to be reported", func() error {
		said := t.Refused("refresh", t.id) + t.Keeper("list", "--provider", t.name, "--json")
		t.saw(inCLI, said)
		return rig.Want(strings.Contains(said, "connection refused"), "the commands say %s", said)
	})
	t.cli("remove", "left-"+t.name)
}
