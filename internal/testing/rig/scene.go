//go:build unix

package rig

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/ports"
)

const (
	// Patience is how long a test waits for anything. Only a failing test uses it up.
	Patience = 3 * time.Minute
	// Operator is the address that a scene's alerts go to.
	Operator = "ops@example.com"
	// Brisk is the schedule of a keeper whose tokens last seconds.
	Brisk = "[schedule]\nrefresh = '@every 1s'\nremind = '@every 1s'\n[reminders]\nconfirm_after = '1s'\n"
)

var sceneBinary string

// Main is the TestMain of a package that uses scenes. It builds keeper once.
func Main(m *testing.M) {
	_ = flag.Set("test.parallel", "12") // these tests mostly wait; the command line still overrides it
	dir, err := os.MkdirTemp("", "keeper-binary")
	if err == nil {
		defer os.RemoveAll(dir)
		sceneBinary, err = Build(dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

// Scene is one test's node and inbox. Its methods end the test when they fail.
type Scene struct {
	*Node
	T     *testing.T
	Inbox *sandbox.Inbox
}

// NewScene prepares a node that is stopped when the test ends, and must then exit cleanly.
func NewScene(t *testing.T, mail sandbox.InboxOptions) *Scene {
	t.Helper()
	s := &Scene{T: t}
	s.Node = &Node{Binary: sceneBinary, Dir: t.TempDir(), Listen: s.Reserve(), APIListen: s.Reserve()}
	s.PublicURL = "http://" + s.Listen
	t.Cleanup(func() {
		if s.Running() {
			if err := s.Stop(); err != nil {
				t.Errorf("the last stop: %v", err)
			}
		}
		log := s.Log()
		for _, sign := range []string{"DATA RACE", "panic"} {
			if at := strings.Index(log, sign); at >= 0 {
				t.Errorf("the daemon logged: %.4000s", log[at:])
			}
		}
		if t.Failed() {
			t.Logf("the log ends:\n%s", log[max(0, len(log)-2500):])
		}
	})
	var err error
	mail.Addr = s.Reserve()
	s.Inbox, err = sandbox.StartInbox(mail)
	s.OK(err)
	t.Cleanup(s.Inbox.Close)
	return s
}

// Reserve returns a free address that neither another scene nor the system will hand out, for a
// server that is to be down at times.
func (s *Scene) Reserve() string {
	s.T.Helper()
	address, err := ports.Reserve()
	s.OK(err)
	return address
}

// OK ends the test if there is an error.
func (s *Scene) OK(err error) {
	s.T.Helper()
	if err != nil {
		s.T.Fatal(err)
	}
}

// Simulate starts a simulator that takes the callbacks of the provider with the given name.
func (s *Scene) Simulate(name string, kind sandbox.Kind, o sandbox.Options) *sandbox.Provider {
	s.T.Helper()
	o.RedirectURI = s.PublicURL + "/callback/" + name
	sim, err := sandbox.Start(kind, o)
	s.OK(err)
	s.T.Cleanup(sim.Close)
	return sim
}

// Open configures the node with the inbox and the given sections, and starts it.
func (s *Scene) Open(sections ...string) {
	s.T.Helper()
	s.OK(s.Configure(append(sections, s.Inbox.Section("connect@example.com", Operator))...))
	s.OK(s.Start())
}

// State is the path of a file in the state folder.
func (s *Scene) State(name string) string { return filepath.Join(s.Dir, "state", name) }

// Keeper runs a command that must succeed, and returns its standard output.
func (s *Scene) Keeper(args ...string) string {
	s.T.Helper()
	out, err := s.Run(args...)
	s.OK(err)
	return out
}

// Refused runs a command that must exit by itself with status 1, and returns all that it printed.
func (s *Scene) Refused(args ...string) string {
	s.T.Helper()
	var out bytes.Buffer
	cmd := s.Command(args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	s.OK(cmd.Start())
	defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop()
	err := cmd.Wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 {
		s.T.Fatalf("keeper %s ended with %v, want status 1:\n%s", strings.Join(args, " "), err, &out)
	}
	return out.String()
}

// Until waits for check to return nil.
func (s *Scene) Until(what string, check func() error) {
	s.T.Helper()
	if err := Await(Patience, check); err != nil {
		s.T.Fatalf("waiting for %s: %v", what, err)
	}
}

// Want is an error unless ok, for the checks of Until.
func Want(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

// Becomes waits for a connection to have a status.
func (s *Scene) Becomes(id string, status connection.Status) (c api.Connection) {
	s.T.Helper()
	s.Until(id+" to be "+string(status), func() (err error) {
		c, err = s.Connection(id)
		return errors.Join(err, Want(c.Status == status, "it is %s: %s", c.Status, c.Detail))
	})
	return c
}

// Mail waits for a recipient's nth mail, counting from 1.
func (s *Scene) Mail(to string, n int) sandbox.Message {
	s.T.Helper()
	s.Until("mail to "+to, func() error {
		got := len(s.Inbox.To(to))
		return Want(got >= n, "%d of %d have come", got, n)
	})
	return s.Inbox.To(to)[n-1]
}

// Drained waits until nothing is queued, after which the inbox holds all that was to be sent.
func (s *Scene) Drained() (status api.Status) {
	s.T.Helper()
	s.Until("an empty outbox", func() (err error) {
		status, err = s.Status()
		return errors.Join(err, Want(status.Mail.Queued+status.Webhooks.Queued == 0, "mail %+v, webhooks %+v", status.Mail, status.Webhooks))
	})
	return status
}

// Refreshed waits until, from now, the simulator has carried out n refreshes of each account.
func (s *Scene) Refreshed(sim *sandbox.Provider, n int, accounts ...string) {
	s.T.Helper()
	before := make([]int, len(accounts))
	for i, account := range accounts {
		before[i] = sim.Account(account).Refreshes
	}
	for i, account := range accounts {
		s.Until("refreshes of "+account, func() error {
			books := sim.Account(account)
			if !books.Alive {
				s.T.Fatalf("the grant of %s is lost: %s", account, books.Why)
			}
			return Want(books.Refreshes >= before[i]+n, "%d of %d", books.Refreshes-before[i], n)
		})
	}
}
