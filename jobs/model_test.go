package jobs

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/store"
)

func TestMain(m *testing.M) {
	// Defaults only: -rapid.seed and -rapid.checks on the command line explore further.
	if err := errors.Join(flag.Set("rapid.seed", "20261220"), flag.Set("rapid.checks", "60"), flag.Set("rapid.nofailfile", "true")); err != nil {
		panic(err)
	}
	debug.SetGCPercent(1000) // the heap is tiny, so collections would take much of the time
	os.Exit(m.Run())
}

// A machine does things to keeper in any order, with refreshes in flight throughout. Its provider
// ends a grant when a spent token comes back after its reuse window, so a careless refresh is fatal.
type machine struct {
	*world
	sim     *sandbox.Provider
	callers sync.WaitGroup
	serial  int
	slots   [3]slot
	revoked map[string]bool // by account: the only people who may be mailed
}

// A slot is one connection id. Each time it is made anew, it gets a new account.
type slot struct {
	id, account, email, name string
	dead                     bool
}

func TestAnyInterleavingLosesNoGrantAndMailsOnlyTheRevoked(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			dir, err := os.MkdirTemp(root, "")
			m := &machine{world: newWorld(t, dir), revoked: map[string]bool{}}
			m.must(err)
			defer m.callers.Wait()
			defer m.end()
			m.sweep, m.settings = "@every 5s", "[reminders]\nconfirm_after = '10s'\n[brake]\nmax_hold = '1m'"
			m.sim = m.provider(sandbox.OAuth2, sandbox.Options{AccessLife: 20 * time.Second, Latency: 2 * time.Second, ReuseWindow: 30 * time.Second, EndOnReuse: true})
			m.boot()
			for i := range m.slots {
				m.slots[i].id = fmt.Sprint("c", i)
				m.create(&m.slots[i])
			}
			on := func(action func(*slot)) func(*rapid.T) {
				return func(t *rapid.T) {
					action(&m.slots[rapid.IntRange(0, len(m.slots)-1).Draw(t, "slot")])
					m.pass(time.Duration(rapid.IntRange(0, 3000).Draw(t, "ms")) * time.Millisecond)
				}
			}
			t.Repeat(map[string]func(*rapid.T){
				"refresh": on(m.refresh), "reauthorize": on(m.reauthorize), "edit": on(m.edit), "delete": on(m.replace),
				"revoke": on(m.revoke), "crash": on(m.crashAndBoot), "restart": on(func(*slot) { m.restart() }),
				"fail commits": on(m.failCommits), "lose an answer": on(m.loseAnswer),
				"": func(*rapid.T) { m.check() },
			})
			m.finalCheck()
		})
	})
}

func (m *machine) create(s *slot) {
	m.serial++
	s.account, s.name, s.dead = fmt.Sprint("account", m.serial), "", false
	s.email = address(s.account)
	m.put(s.id, fieldsOf(sandbox.OAuth2, s.account, m.sim.Seed(s.account)))
}

// refresh leaves a request in flight, whose caller hangs up.
func (m *machine) refresh(s *slot) {
	e, id := m.Engine, s.id
	m.callers.Go(func() {
		ctx, cancel := context.WithTimeout(m.ctx, time.Second)
		defer cancel()
		_, _ = e.Token(ctx, id, connection.Demand{Force: true})
	})
	synctest.Wait()
}

func (m *machine) reauthorize(s *slot) {
	m.awaitFaults()
	m.must(m.follow(m.linkOf(s.id), s.account))
	s.dead = false
}

func (m *machine) edit(s *slot) {
	m.serial++
	s.name, s.email = fmt.Sprint("Name ", m.serial), address(fmt.Sprint(s.account, "+", m.serial))
	m.put(s.id, connection.Fields{Name: &s.name, Email: s.email})
}

func (m *machine) replace(s *slot) {
	_, err := m.Remove(m.ctx, s.id)
	m.must(err)
	m.pass(3 * time.Second)
	_, err = m.Get(m.ctx, s.id)
	m.wantError(err, store.ErrNotFound)
	m.create(s)
}

func (m *machine) revoke(s *slot) {
	m.sim.Revoke(s.account)
	s.dead, m.revoked[s.account] = true, true
}

// Each of the next three ends by letting open questions settle: one on the heels of another could
// outlast the reuse window, which no client survives.
func (m *machine) crashAndBoot(*slot) {
	m.crash()
	m.boot()
	m.awaitFaults()
}

func (m *machine) failCommits(s *slot) {
	m.refresh(s)
	m.diskFull.Store(true)
	m.pass(time.Minute)
	m.diskFull.Store(false)
	m.awaitFaults()
}

func (m *machine) loseAnswer(s *slot) {
	lift := m.sim.Inject(sandbox.Fault{Times: 1, Account: s.account, DropAnswer: true})
	m.refresh(s)
	m.awaitFaults()
	lift()
	m.awaitFaults()
}

func (m *machine) awaitFaults() { m.pass(4 * time.Second) }

func (m *machine) check() {
	for _, s := range m.slots {
		c := m.get(s.id)
		if c.Email != s.email || c.Name != s.name {
			m.t.Fatalf("%s lost an edit: it has %q %q", s.id, c.Email, c.Name)
		}
		if !s.dead && (c.Status == connection.NeedsReauth || !m.sim.Account(s.account).Alive) {
			m.t.Fatalf("%s was good, and is now %s; the books say %+v", s.id, c.Explain(), m.sim.Account(s.account))
		}
	}
	for _, mail := range m.inbox.Messages() {
		account, _, _ := strings.Cut(strings.TrimSuffix(mail.To[0], "@example.com"), "+")
		if mail.To[0] != operator && !m.revoked[account] {
			m.t.Fatalf("%s was mailed for no reason: %s", mail.To[0], mail.Subject)
		}
	}
}

func (m *machine) finalCheck() {
	m.pass(2 * time.Minute)
	m.check()
	for _, s := range m.slots {
		if !s.dead {
			m.wantGood(s.id)
		} else if m.get(s.id).Status != connection.NeedsReauth || len(m.inbox.To(s.email)) == 0 {
			m.t.Fatalf("%s is dead, and %s has not been told", s.id, s.email)
		}
	}
}
