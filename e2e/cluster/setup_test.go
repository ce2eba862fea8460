//go:build unix

package cluster

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

// wantWarning waits until a node's log, `keeper check` and `keeper status` all have the given words.
func (c *cluster) wantWarning(n *rig.Node, words string) {
	c.Helper()
	c.await("the log says "+words, func() bool { return strings.Contains(n.Log(), words) })
	for _, command := range []string{"check", "status"} {
		if out := c.command(n, command); !strings.Contains(strings.Join(strings.Fields(out), " "), words) {
			c.Errorf("keeper %s does not say %q:\n%s", command, words, out)
		}
	}
}

func (c *cluster) awaitNoWarning(n *rig.Node, words string) {
	c.Helper()
	c.await("the status no longer says "+words, func() bool {
		status, err := n.Status()
		return err == nil && !strings.Contains(strings.Join(status.Warnings, "\n"), words)
	})
}

func TestAnAsynchronousStandbyIsNamedBeforeAnyFailover(t *testing.T) {
	t.Parallel()
	const warning = "no standby of PostgreSQL is synchronous (standby1)"
	s := newSite(t)
	s.addStandby()
	s.configure(s.nodes[0])
	if out := s.command(s.nodes[0], "check"); !strings.Contains(out, warning) {
		t.Errorf("before the first start, check says:\n%s", out)
	}
	equal(s.cluster, "tables that check made", s.primary.SQL(t, pgtest.Role, `SELECT count(*) FROM pg_tables WHERE tablename LIKE 'keeper%'`), "0")

	s.start()
	s.wantWarning(s.nodes[1], warning)
	s.await("the operator hears", func() bool { return s.alerts("no synchronous standby") > 0 })
	s.awaitDelivery(s.nodes[0])
	equal(s.cluster, "alerts from two nodes", s.alerts("no synchronous standby"), 1)

	s.makeSynchronous()
	s.awaitNoWarning(s.nodes[0], "standby")
	s.standby.Stop(t)
	s.await("the status names the missing standby", func() bool {
		status, _ := s.nodes[0].Status()
		return strings.Contains(strings.Join(status.Warnings, "\n"), "asks for 1 of its standbys and has 0")
	})
}

func TestAPoolerWorksInSessionModeAndIsRefusedByNameInAnyOther(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.database = pgtest.RoleURL(password, s.primary.NewPooler(t, password, "pool_mode = session", "default_pool_size = 40"))
	s.start()
	ids := s.calm.seed("a", 3)
	s.calm.wantKept(s.nodes[1], ids...)
	admin := s.nodes[0]
	s.must(admin.Stop())
	s.wantRefusal(admin, "stop every node", "rekey")

	const refusal = "pooler in transaction or statement mode"
	for _, settings := range [][]string{{"pool_mode = transaction"}, {"pool_mode = transaction", "server_round_robin = 1", "min_pool_size = 2"}, {"pool_mode = statement"}} {
		s.database = pgtest.RoleURL(password, s.primary.NewPooler(t, password, settings...))
		s.configure(admin)
		s.wantRefusal(admin, refusal, "run", "--once")
		s.wantRefusal(admin, refusal, "rekey")
	}
	s.wantRefusal(admin, refusal, "check")
	s.configure(s.nodes[1])
	s.wantRefusal(s.nodes[1], refusal, "reload")
	s.calm.wantKept(s.nodes[1], ids...)
}

func TestASchemaNamedAfterTheRoleLeavesTheStoreWhereItIs(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start()
	ids := s.calm.seed("a", 2)
	s.primary.SQL(t, pgtest.Role, "CREATE SCHEMA AUTHORIZATION "+pgtest.Role)

	// As a new machine, the node has nothing to recognise the store by.
	s.must(s.nodes[0].Stop())
	s.must(os.RemoveAll(filepath.Join(s.nodes[0].Dir, "state")))
	s.wantRefusal(s.nodes[0], "stop every node", "rekey")
	s.must(s.nodes[0].Start())
	s.calm.wantKept(s.nodes[0], ids...)
	equal(s.cluster, "tables in the new schema", s.primary.SQL(t, pgtest.Role, `SELECT count(*) FROM pg_tables WHERE schemaname = 'keeper'`), "0")
}

func TestANodeRefusesAnEmptyOrOtherStoreUntilTheOperatorMeansIt(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.nodes = c.nodes[:2]
	p, n := c.strict("books", sandbox.Options{}), c.nodes[0]
	c.start()
	ids := p.seed("a", 2)

	home, other := c.database, pgtest.URL(t)
	c.database = other
	c.configure(n)
	equal(c, "a reload asks for a restart", strings.Contains(c.command(n, "reload"), "store.postgres_url"), true)
	p.wantKept(n, ids...)
	c.stop()
	note := filepath.Join(n.Dir, "state", "store.id")
	c.wantRefusal(n, "is empty, but this node has used a store", "run")
	c.wantRefusal(n, "delete "+note, "check")
	c.database = ""
	c.configure(n)
	c.wantRefusal(n, "is empty, but this node has used a store", "run")

	c.database = other
	c.configure(n)
	c.must(os.Remove(note))
	c.command(n, "run", "--once")
	c.configure(c.nodes[1])
	c.wantRefusal(c.nodes[1], "is not the store that this node has used", "run")
	c.database = home
	c.configure(c.nodes[1])
	c.must(c.nodes[1].Start())
	p.wantKept(c.nodes[1], ids...)
}

func TestNodesWhoseMailOrWebhooksDifferSaySo(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.nodes = c.nodes[:2]
	c.start()
	for _, n := range c.nodes {
		equal(c, "nodes that agree warn", strings.Contains(c.command(n, "status"), "differ"), false)
	}

	odd := c.nodes[1]
	c.sections = newReceiver(t).section
	c.configure(odd)
	config, err := os.ReadFile(odd.ConfigPath())
	c.must(err)
	c.must(os.WriteFile(odd.ConfigPath(), []byte(strings.Replace(string(config), "connect@example.com", "other@example.com", 1)), 0o600))
	c.command(odd, "reload")
	c.wantWarning(c.nodes[0], odd.APIListen+") in mail.from, webhooks;")
	c.wantWarning(odd, c.nodes[0].APIListen+") in mail.from, webhooks;")
	c.await("the operator hears", func() bool { return c.alerts("settings differ") > 0 })
	c.awaitDelivery(odd)
	equal(c, "alerts from two nodes", c.alerts("settings differ"), 1)

	c.must(odd.Stop())
	equal(c, "a node that has stopped still counts", strings.Contains(c.command(c.nodes[0], "status"), "differ"), false)
}

func TestCallsWaitTheirTurnWhenTheServerHasRoomForFewConnections(t *testing.T) {
	t.Parallel()
	const callers, each = 64, 10
	s := newSite(t)
	s.primary.SQL(t, "postgres", "ALTER ROLE keeper CONNECTION LIMIT 12")
	s.start()
	ids := s.calm.seed("a", 4)
	s.toPrimary.Delay(25 * time.Millisecond) // so that calls overlap
	var failed atomic.Int64
	s.together(callers, func(i int) error {
		for range each {
			if status, _, _ := s.node(i).Do(t.Context(), http.MethodGet, rig.Path(ids[i%len(ids)])+"/token", nil); status != http.StatusOK {
				failed.Add(1)
			}
		}
		return nil
	})
	equal(s.cluster, "calls that failed", failed.Load(), 0)
	equal(s.cluster, "the server refused connections", strings.Contains(s.primary.Log(), "too many connections for role"), true)
	t.Logf("%d calls, %d at a time, all served", callers*each, callers)
}
