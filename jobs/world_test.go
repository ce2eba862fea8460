package jobs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/config"
	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
	"keeper/store"
)

const (
	day       = duration.Day
	operator  = "ops@example.com"
	publicURL = "http://127.0.0.1:8080"
)

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// A world is the real engine and store among simulated providers and an inbox, on a bubble's clock.
// A connection's id is also its account at the provider, and its user is id@example.com.
type world struct {
	t     tester
	ctx   context.Context
	dir   string
	net   *sandbox.Network
	inbox *sandbox.Inbox
	sims  map[string]*sandbox.Provider

	sweep, remind string            // the schedules
	settings      string            // more of keeper.toml
	mail          string            // more of its [mail]
	overrides     map[string]string // more of each provider's section
	unsaid        string            // a key to leave out of those sections

	*Engine
	alive    *atomic.Bool // whether the current engine's network works
	diskFull atomic.Bool
	diskSlow atomic.Bool
	logged   logBuffer
}

type logBuffer struct {
	mu sync.Mutex
	bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.Len() > 4<<20 {
		b.Next(2 << 20)
	}
	return b.Buffer.Write(p)
}

func (b *logBuffer) text() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.String()
}

func simulate(t *testing.T, timeline func(w *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, t.TempDir())
		defer func() {
			w.end()
			if log := w.logged.text(); t.Failed() {
				t.Log(log[max(0, len(log)-6000):])
			}
		}()
		timeline(w)
	})
}

func newWorld(t tester, dir string) *world {
	w := &world{
		t: t, ctx: access.AsKeeper(context.Background()), dir: dir, net: sandbox.NewNetwork(), sweep: "@every 10s", remind: "@every 15m",
		sims: map[string]*sandbox.Provider{}, overrides: map[string]string{},
	}
	var err error
	w.inbox, err = sandbox.StartInbox(sandbox.InboxOptions{Network: w.net})
	w.must(err)
	return w
}

func (w *world) end() {
	w.diskFull.Store(false)
	w.halt()
	for _, sim := range w.sims {
		sim.Close()
	}
	w.inbox.Close()
	if _, stack, panicked := strings.Cut(w.logged.text(), "internal error"); panicked {
		w.t.Errorf("a task panicked%s", stack)
	}
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("%v", err)
	}
}

// provider adds a simulator under its kind's name. Lines are added to its section.
func (w *world) provider(kind sandbox.Kind, o sandbox.Options, lines ...string) *sandbox.Provider {
	o.Network, o.RedirectURI = w.net, publicURL+"/callback/"+string(kind)
	sim, err := sandbox.Start(kind, o)
	w.must(err)
	w.sims[string(kind)], w.overrides[string(kind)] = sim, strings.Join(lines, "\n")
	return sim
}

// one starts keeper with a single provider, and one imported connection, "a", whose tokens are new.
func (w *world) one(kind sandbox.Kind, o sandbox.Options, lines ...string) *sandbox.Provider {
	sim := w.provider(kind, o, lines...)
	w.boot()
	w.seed(kind, "a")
	return sim
}

func (w *world) config() *config.Config {
	w.t.Helper()
	text := fmt.Sprintf("app_name = 'Acme'\npublic_url = %q\nstate_dir = '.'\n[schedule]\nrefresh = %q\nremind = %q\n%s\n%s\n",
		publicURL, w.sweep, w.remind, w.settings, w.inbox.Section("keeper@example.com", operator)+w.mail+"\n")
	for name, sim := range w.sims {
		if lines, ok := w.overrides[name]; ok {
			text += sim.Section(name) + lines + "\n"
		}
	}
	if w.unsaid != "" {
		text = strings.ReplaceAll(text, "\n"+w.unsaid, "\n#")
	}
	alive := w.alive
	cfg, err := config.New([]byte(text), filepath.Join(w.dir, "keeper.toml"),
		config.WithDial(func(ctx context.Context, network, addr string) (net.Conn, error) {
			if !alive.Load() {
				return nil, syscall.ECONNREFUSED
			}
			return w.net.Dial(ctx, network, addr)
		}))
	w.must(err)
	return cfg
}

// open makes an engine, as a command does when no daemon runs.
func (w *world) open() {
	w.t.Helper()
	w.alive = new(atomic.Bool)
	w.alive.Store(true)
	cfg, alive := w.config(), w.alive
	cfg.Store.NoSync, cfg.Store.BeforeCommit = true, func() error {
		if w.diskSlow.Load() {
			time.Sleep(10 * time.Minute)
		}
		if w.diskFull.Load() && alive.Load() {
			return syscall.ENOSPC
		}
		return nil
	}
	st, err := store.Open(w.ctx, cfg.Store)
	w.must(err)
	w.Engine = New(cfg, st, slog.New(slog.NewTextHandler(&w.logged, nil)))
}

func (w *world) boot() {
	w.t.Helper()
	w.open()
	w.Start()
	synctest.Wait()
}

// halt is a SIGTERM.
func (w *world) halt() {
	if w.Engine != nil {
		w.Close()
		w.must(w.store.Close())
		w.Engine = nil
	}
}

func (w *world) restart() {
	w.halt()
	w.boot()
}

// crash is a kill -9: nothing that the engine does from here on reaches the network or the file.
func (w *world) crash() {
	synctest.Wait()
	var snapshot bytes.Buffer
	w.must(w.Backup(w.ctx, &snapshot))
	w.alive.Store(false)
	file := w.Config().Store.Path
	w.halt()
	w.must(os.WriteFile(file, snapshot.Bytes(), 0o600))
}

func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func address(id string) string { return id + "@example.com" }

func fieldsOf(kind sandbox.Kind, id string, t sandbox.Tokens) connection.Fields {
	return connection.Fields{
		Provider: string(kind), Email: address(id), AuthorizedAt: t.AuthorizedAt, Scopes: t.Scopes,
		RefreshToken: secret.Value(t.RefreshToken), RefreshExpiresAt: t.RefreshExpiresAt,
		AccessToken: secret.Value(t.AccessToken), AccessExpiresAt: t.AccessExpiresAt,
	}
}

func (w *world) put(id string, f connection.Fields) {
	w.t.Helper()
	_, _, err := w.Put(w.ctx, id, f, false)
	w.must(err)
}

func (w *world) seed(kind sandbox.Kind, ids ...string) {
	w.t.Helper()
	for _, id := range ids {
		w.put(id, fieldsOf(kind, id, w.sims[string(kind)].Seed(id)))
	}
}

func numbered(prefix string, n int) (ids []string) {
	for i := range n {
		ids = append(ids, fmt.Sprintf("%s%03d", prefix, i))
	}
	return ids
}

// invite makes a pending connection, and returns its link.
func (w *world) invite(kind sandbox.Kind, id string) string {
	w.t.Helper()
	f := connection.Fields{Provider: string(kind), Email: address(id)}
	if kind == sandbox.Class {
		f.Params = map[string]string{"business": id}
	}
	w.put(id, f)
	return w.linkOf(id)
}

func (w *world) linkOf(id string) string {
	w.t.Helper()
	link, err := w.Link(w.ctx, id, false, "")
	w.must(err)
	return link.URL
}

func (w *world) connect(kind sandbox.Kind, id string) {
	w.t.Helper()
	w.must(w.follow(w.invite(kind, id), id))
}

// callback is what a browser brings back from the provider.
type callback struct {
	provider string
	query    url.Values
	cookies  []string
}

func (w *world) consent(link, account string) (callback, error) {
	v, location, cookie, err := w.BeginSignIn(w.ctx, path.Base(link))
	if err != nil {
		return callback{}, err
	}
	back, err := sandbox.NewBrowser(w.net).Callback(location, account)
	if err != nil {
		return callback{}, err
	}
	u, err := url.Parse(back)
	if err != nil {
		return callback{}, err
	}
	return callback{v.Provider.Name(), u.Query(), []string{cookie.Value.Reveal()}}, nil
}

func (w *world) finishAt(cb callback) error {
	_, err := w.FinishSignIn(w.ctx, cb.provider, cb.query, cb.cookies)
	return err
}

// follow is a person who opens a link and consents as account.
func (w *world) follow(link, account string) error {
	cb, err := w.consent(link, account)
	if err != nil {
		return err
	}
	return w.finishAt(cb)
}

func (w *world) get(id string) *connection.Connection {
	w.t.Helper()
	c, err := w.Get(w.ctx, id)
	w.must(err)
	return c
}

func (w *world) refreshNow(id string) error {
	_, err := w.Token(w.ctx, id, connection.Demand{Force: true})
	return err
}

func (w *world) wantStatus(id string, status connection.Status, reason connection.Reason) {
	w.t.Helper()
	if c := w.get(id); c.Status != status || c.Reason != reason {
		w.t.Fatalf("%s is %s %s (%s), want %s %s", id, c.Status, c.Reason, c.Explain(), status, reason)
	}
}

// wantGood checks with the provider that keeper holds the grant and serves a token that works.
func (w *world) wantGood(ids ...string) {
	w.t.Helper()
	for _, id := range ids {
		c, err := w.Token(w.ctx, id, connection.Demand{})
		if err != nil {
			w.t.Fatalf("no token for %s: %v", id, err)
		}
		sim := w.sims[c.Provider]
		access, refresh := sim.AccessValid(c.Grant.AccessToken.Reveal()), sim.RefreshValid(c.Grant.RefreshToken.Reveal())
		if !access || !refresh && c.Trouble.InFlightAt.IsZero() {
			w.t.Fatalf("of %s's tokens the provider accepts: access %v, refresh %v", id, access, refresh)
		}
	}
}

func (w *world) wantMail(to string, n int) []sandbox.Message {
	w.t.Helper()
	mail := w.inbox.To(to)
	if len(mail) != n {
		var subjects []string
		for _, m := range mail {
			subjects = append(subjects, m.At.Format(time.DateTime)+" "+m.Subject)
		}
		w.t.Fatalf("%s has %d mails, want %d: %q", to, len(mail), n, subjects)
	}
	return mail
}

func (w *world) wantUserMail(n int) {
	w.t.Helper()
	if got := len(w.inbox.Messages()) - len(w.inbox.To(operator)); got != n {
		w.t.Fatalf("users have %d mails, want %d", got, n)
	}
}

func (w *world) wantText(text string, parts ...string) {
	w.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			w.t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

func (w *world) wantError(err, want error) {
	w.t.Helper()
	if !errors.Is(err, want) {
		w.t.Fatalf("got error %v, want %v", err, want)
	}
}

func (w *world) wantUnavailable(err error) UnavailableError {
	w.t.Helper()
	u, ok := errors.AsType[*UnavailableError](err)
	if !ok || u.RetryAfter <= 0 {
		w.t.Fatalf("got %v, want unavailable with a time to retry", err)
	}
	return *u
}

func equal[T comparable](w *world, what string, got, want T) {
	w.t.Helper()
	if got != want {
		w.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (w *world) providerState(name sandbox.Kind) ProviderHealth {
	w.t.Helper()
	o, err := w.Overview(w.ctx)
	w.must(err)
	for _, p := range o.Providers {
		if p.Name == string(name) {
			return p
		}
	}
	w.t.Fatalf("the overview lacks %s", name)
	return ProviderHealth{}
}

// refusal is a provider's error answer.
func refusal(status int, code string, times int) sandbox.Fault {
	return sandbox.Fault{Times: times, Status: status, Body: `{"error":"` + code + `"}`}
}
