//go:debug x509usefallbackroots=1

package journey

import (
	"context"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/app/web/pages"
	"keeper/internal/base/duration"
	"keeper/internal/config"
	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/webtest"
	"keeper/jobs"
	"keeper/store"
)

const (
	day      = duration.Day
	operator = "ops@example.com"
	listen   = "127.0.0.1:8080"

	schedule = "[schedule]\nrefresh = '@every 10m'\nremind = '@every 1h'\n"
)

// TestMain has keeper trust the simulators' certificate, and no other.
func TestMain(m *testing.M) {
	x509.SetFallbackRoots(sandbox.ClientTLS().RootCAs)
	m.Run()
}

// A world is one keeper, one simulated provider and an inbox. A connection's id is also its account.
type world struct {
	*testing.T
	dir    string
	net    *sandbox.Network
	sim    *sandbox.Provider
	inbox  *sandbox.Inbox
	store  *store.Store
	logger *slog.Logger
	engine *jobs.Engine
	server *http.Server
	strays int // how many codes or tokens the story itself has sent to the wrong shop

	mu     sync.Mutex
	dialed []string // every host that keeper has connected to, but the inbox
	log    strings.Builder
}

func run(t *testing.T, kind sandbox.Kind, story func(*world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, dir: t.TempDir(), net: sandbox.NewNetwork()}
		w.sim = webtest.Must(sandbox.Start(kind, sandbox.Options{
			Network: w.net, RedirectURI: "http://" + listen + "/callback/" + string(kind), RecordSecrets: true,
		}))
		defer w.sim.Close()
		w.inbox = webtest.Must(sandbox.StartInbox(sandbox.InboxOptions{Network: w.net}))
		defer w.inbox.Close()

		w.logger = slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelDebug}))
		w.store = webtest.Must(store.Open(t.Context(), w.config().Store))
		defer w.store.Close()
		w.start()
		defer w.stop()

		story(w)
		w.audit()
	})
}

func (w *world) start() {
	w.engine = jobs.New(w.config(), w.store, w.logger)
	w.engine.Start()
	server, listener := &http.Server{Handler: pages.New(w.engine, w.logger), ReadHeaderTimeout: time.Hour}, webtest.Must(w.net.Listen(listen))
	w.server = server
	go func() { _ = server.Serve(listener) }()
	synctest.Wait()
}

func (w *world) stop() {
	_ = w.server.Close() // the listener is in memory
	w.engine.Close()
}

// config has the simulator's section, which names no URL and no lifetime.
func (w *world) config() *config.Config {
	text := fmt.Sprintf("app_name = 'Acme'\npublic_url = 'http://%s'\nstate_dir = '.'\n%s%s%s",
		listen, w.inbox.Section("keeper@example.com", operator), w.sim.Section(string(w.sim.Kind)), schedule)
	cfg := webtest.Must(config.New([]byte(text), filepath.Join(w.dir, "keeper.toml"), config.WithDial(w.dial)))
	cfg.Store.NoSync = true
	return cfg
}

func (w *world) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	w.mu.Lock()
	if host := strings.TrimSuffix(addr, ":443"); addr != w.inbox.Addr() && !slices.Contains(w.dialed, host) {
		w.dialed = append(w.dialed, host)
	}
	w.mu.Unlock()
	return w.net.Dial(ctx, network, addr)
}

// Write takes keeper's log.
func (w *world) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

// audit holds for every story: the log has no secret, and no token went to the wrong place or came too soon.
func (w *world) audit() {
	books := w.sim.Books()
	webtest.Equal(w, "codes and tokens at the wrong shop", books.Misdirected, w.strays)
	webtest.Equal(w, "requests that came too early or too fast", books.TooEarly+books.RateLimited, 0)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, secret := range w.sim.Secrets() {
		if strings.Contains(w.log.String(), secret) {
			w.Fatal("the log holds a secret")
		}
	}
}

func (w *world) reached(hosts ...string) {
	w.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	webtest.Equal(w, "hosts reached", fmt.Sprint(slices.Sorted(slices.Values(w.dialed))), fmt.Sprint(hosts))
}

// pass lets time go by with the daemon running.
func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// coast lets time go by with the jobs run once after each step, as from cron. That keeps a year cheap.
func (w *world) coast(d, step time.Duration) {
	w.stop()
	engine := jobs.New(w.config(), w.store, w.logger)
	for end := time.Now().Add(d); time.Now().Before(end); {
		time.Sleep(min(step, time.Until(end)))
		engine.RunOnce(w.Context())
	}
	engine.Close()
	w.start()
}

func address(id string) string { return id + "@example.com" }

// invite makes a pending connection, and returns its link.
func (w *world) invite(id string, params map[string]string) string {
	w.Helper()
	fields := connection.Fields{Provider: string(w.sim.Kind), Email: address(id), Params: params}
	if _, _, err := w.engine.Put(w.Context(), id, fields, false); err != nil {
		w.Fatal(err)
	}
	return webtest.Must(w.engine.Link(w.Context(), id, false, "")).URL
}

func (w *world) follow(link, account string) sandbox.Page {
	return webtest.Must(sandbox.NewBrowser(w.net).Consent(link, account))
}

// consent follows a link as its user would, after which the connection must work.
func (w *world) consent(id, link string) {
	w.Helper()
	if page := w.follow(link, id); page.Status != http.StatusOK || w.get(id).Status != connection.Active {
		w.Fatalf("the link led to status %d, and %s is %s: %s", page.Status, id, w.get(id).Status, webtest.Text(page))
	}
	w.works(id)
	w.pass(time.Second) // for what follows a sign-in, such as Instagram's first trade
}

func (w *world) get(id string) *connection.Connection {
	return webtest.Must(w.engine.Get(w.Context(), id))
}

// works checks that the provider's API takes the token that an application is given.
func (w *world) works(ids ...string) {
	w.Helper()
	for _, id := range ids {
		c, err := w.engine.Token(w.Context(), id, connection.Demand{})
		if err != nil {
			w.Fatalf("the token of %s: %v", id, err)
		}
		webtest.Equal(w, "the API's answer for "+id, webtest.Must(w.sim.Call(c.Grant.AccessToken.Reveal())), http.StatusOK)
	}
}

// mails returns what a connection's user has been sent, which must be n messages.
func (w *world) mails(id string, n int) []sandbox.Message {
	w.Helper()
	all := w.inbox.To(address(id))
	if len(all) != n {
		for _, m := range w.inbox.Messages() {
			w.Log(m.At, m.To, m.Subject)
		}
		w.Fatalf("%s has had %d mails, want %d", id, len(all), n)
	}
	return all
}

// noticed checks that the last of a user's n mails says that the connection has stopped, and returns its link.
func (w *world) noticed(id string, n int) string {
	w.Helper()
	notice := w.mails(id, n)[n-1]
	if !strings.Contains(notice.Subject, "has lost its connection") {
		w.Fatalf("the last mail is %q", notice.Subject)
	}
	webtest.Equal(w, "status of "+id, w.get(id).Status, connection.NeedsReauth)
	return notice.Link("/r/")
}

func (w *world) alerts(n int) {
	w.Helper()
	w.mails(strings.TrimSuffix(operator, address("")), n)
}

// Context names a caller who may do everything.
func (w *world) Context() context.Context { return access.AsKeeper(w.T.Context()) }
