//go:build unix

package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

// wantRefusal runs a command that must fail, with the given words.
func (c *cluster) wantRefusal(n *rig.Node, words string, args ...string) {
	c.Helper()
	if _, err := n.Run(args...); err == nil || !strings.Contains(err.Error(), words) {
		c.Fatalf("keeper %s: got %v, want a failure that says %q", args[0], err, words)
	}
}

func TestMigrateMovesEverythingBothWaysAndTheSourceCannotRun(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	p := c.strict("books", sandbox.Options{})
	database, first := c.database, c.nodes[0]
	pointAt := func(database string) {
		c.database = database
		c.configure(first)
	}
	sourceCannotRun := func() {
		c.Helper()
		requests := p.Books().TokenRequests
		c.wantRefusal(first, "migrated away", "run", "--once")
		c.wantRefusal(first, "migrated away", "refresh", "a-00")
		equal(c, "requests from the source", p.Books().TokenRequests, requests)
	}

	// One node on a file, with rotated tokens, a link that is out, and a mail that could not be sent.
	pointAt("")
	c.must(first.Start())
	ids := p.seed("a", 12)
	p.wantKept(first, ids...)
	c.inbox.Down()
	link := c.invite(first, p, "invited", true)
	c.must(first.Stop())

	pointAt(database)
	c.command(first, "migrate", "--to", "postgres")
	pointAt("")
	sourceCannotRun()
	pointAt(database)
	c.must(c.inbox.Up())
	c.start()
	p.wantKept(c.nodes[1], ids...)
	c.await("the queued mail arrives", func() bool { return c.mailTo("invited") > 0 })
	_, err := sandbox.NewBrowser(nil).Consent(link, "invited")
	c.must(err)
	ids = append(ids, "invited")

	c.must(first.Stop())
	c.wantRefusal(first, "stop every node", "migrate", "--to", "bbolt")
	c.stop()
	c.command(first, "migrate", "--to", "bbolt")
	sourceCannotRun()
	pointAt("")
	c.must(first.Start())
	p.wantKept(first, ids...)
	c.awaitDelivery(first)
	equal(c, "replays", p.Books().Replays, 0)
	equal(c, "mails to users", c.userMail(), 1)
	c.Logf("%d connections moved there and back: %d refreshes, no replay", len(ids), p.Books().Refreshes)
}

func TestImportStatusBackupRekeyAndRestoreWorkOnPostgreSQL(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	p := c.strict("books", sandbox.Options{})
	c.start()
	// The commands run on a machine with no daemon, beside two that have one.
	admin := c.nodes[2]
	c.must(admin.Stop())

	ids, file := []string{"a", "b", "c"}, filepath.Join(t.TempDir(), "grants.csv")
	rows := "id,provider,email,refresh_token\n"
	for _, id := range ids {
		rows += fmt.Sprintf("%s,%s,%s,%s\n", id, p.name, rig.Address(id), p.Seed(id).RefreshToken)
	}
	c.must(os.WriteFile(file, []byte(rows), 0o600))
	c.command(admin, "import", file)
	p.wantKept(c.nodes[0], ids...)
	c.command(c.nodes[1], "import", file) // its tokens are spent by now
	c.command(admin, "refresh", "a")
	equal(c, "the command's token works", p.AccessValid(strings.TrimSpace(c.command(admin, "token", "a"))), true)
	for _, n := range []*rig.Node{c.nodes[0], admin} {
		status := c.command(n, "status")
		if !strings.Contains(status, "PostgreSQL") || !strings.Contains(status, "3 active") {
			c.Errorf("status names no PostgreSQL with 3 active connections:\n%s", status)
		}
	}

	c.wantRefusal(admin, "stop every node", "rekey")
	c.stop()
	oldKey, err := os.ReadFile(c.keyFile)
	c.must(err)
	c.command(admin, "rekey")
	stale := *c
	stale.keyFile = filepath.Join(t.TempDir(), "old.key")
	c.must(os.WriteFile(stale.keyFile, oldKey, 0o600))
	stale.configure(admin)
	c.wantRefusal(admin, "key", "run", "--once")
	c.start()
	p.wantKept(c.nodes[1], ids...)

	backup := filepath.Join(t.TempDir(), "backup.db")
	c.command(c.nodes[0], "backup", backup)
	c.stop()
	c.wantRefusal(admin, "connections", "restore", backup)
	c.database = pgtest.URL(t)
	c.configure(admin)
	c.command(admin, "restore", backup)
	c.start()
	p.wantKept(c.nodes[0], ids...)
	equal(c, "replays", p.Books().Replays, 0)
	c.Logf("%d connections imported, resealed and restored: %d refreshes, no replay", len(ids), p.Books().Refreshes)
}
