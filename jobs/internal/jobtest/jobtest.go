// Package jobtest gives the tests of the packages beneath jobs what an engine would: a real store, settings and a task group.
// No provider or mail server answers. The timelines in package jobs test the whole.
package jobtest

import (
	"context"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/config"
	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Provider is the name of the one provider.
const Provider = "books"

// A Node is one process's view of a store. Its clock is that of the test's bubble.
type Node struct {
	Dir      string
	Store    *store.Store
	Settings *settings.Current
	Tasks    *task.Group
	Log      *slog.Logger
	// Ctx names keeper as the caller.
	Ctx context.Context

	t        *testing.T
	commitDo atomic.Pointer[func() error]
	close    sync.Once
}

// Start opens the store in a folder, or makes one. Lines are added to the provider's section.
func Start(t *testing.T, dir string, lines ...string) *Node {
	t.Helper()
	n := &Node{Dir: dir, Settings: new(settings.Current), Log: slog.New(slog.NewTextHandler(t.Output(), nil)), t: t}
	n.Tasks = task.NewGroup(n.Log)
	n.Ctx = n.Tasks.Lasting
	n.Reload(lines...)

	options := n.Settings.Load().Store
	options.BeforeCommit = func() error {
		if do := n.commitDo.Load(); do != nil {
			return (*do)()
		}
		return nil
	}
	var err error
	n.Store, err = store.Open(n.Ctx, options)
	n.Must(err)
	go func() {
		for range n.Tasks.Signals() { // nobody is above to hear them
		}
	}()
	t.Cleanup(n.Close)
	return n
}

// Reload puts other lines in the provider's section.
func (n *Node) Reload(lines ...string) {
	n.t.Helper()
	text := `app_name = "Acme"
public_url = "http://127.0.0.1:8080"
state_dir = "."
[mail]
from = "keeper@example.com"
operator = "ops@example.com"
[providers.` + Provider + `]
preset = "oauth2"
authorize_url = "http://127.0.0.1:1/authorize"
token_url = "http://127.0.0.1:1/token"
client_id = "client"
client_secret = "secret-of-the-client"
` + strings.Join(lines, "\n")
	cfg, err := config.New([]byte(text), filepath.Join(n.Dir, "keeper.toml"))
	n.Must(err)
	cfg.Store.NoSync = true
	n.Settings.Store(settings.New(cfg))
}

// BeforeCommit has do run before each commit from now on, which its error fails. nil ends that.
func (n *Node) BeforeCommit(do func() error) {
	if do == nil {
		n.commitDo.Store(nil)
	} else {
		n.commitDo.Store(&do)
	}
}

// Setup is the provider's.
func (n *Node) Setup() blame.Setup { return n.Settings.Load().Setups[Provider] }

// Add stores a connection that has a refresh token.
func (n *Node) Add(id string) *connection.Connection {
	n.t.Helper()
	fields := connection.Fields{Provider: Provider, Email: id + "@example.com", RefreshToken: secret.Value("first of " + id)}
	n.Must(n.Store.Update(n.Ctx, id, func(e *store.Edit) error {
		e.Connection = &connection.Connection{ID: id}
		_, err := e.Connection.Apply(n.Setup().Policy, fields, false, 1, task.Now())
		e.Connection.Review(n.Setup().Policy, task.Now())
		return err
	}))
	return n.Get(id)
}

// Get reads a connection.
func (n *Node) Get(id string) *connection.Connection {
	n.t.Helper()
	c, err := n.Store.Get(n.Ctx, id)
	n.Must(err)
	return c
}

// Queued returns what a channel of the outbox has that is not given up on.
func (n *Node) Queued(channel string) []connection.Notice {
	n.t.Helper()
	notices, err := n.Store.DueNotices(n.Ctx, channel, task.After(duration.Day), 1000)
	n.Must(err)
	return notices
}

// Must ends the test at an error.
func (n *Node) Must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

// Close ends the process.
func (n *Node) Close() {
	n.close.Do(func() {
		n.Tasks.Close()
		n.Must(n.Store.Close())
	})
}

// Want fails a test unless two values are equal.
func Want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
