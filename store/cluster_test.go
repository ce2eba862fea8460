package store

import (
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"keeper/internal/base/secret"
	"keeper/internal/rules/blame"
	"keeper/internal/testing/pgtest"
)

func TestNodesThatStartTogetherShareOneStoreAndSplitItsWork(t *testing.T) {
	o, nodes := postgresOptions(t), make([]*Store, 4)
	t.Parallel()
	var starts errgroup.Group
	for i := range nodes {
		starts.Go(func() (err error) {
			nodes[i], err = Open(t.Context(), o)
			return err
		})
	}
	ok(t, starts.Wait())
	for _, s := range nodes {
		t.Cleanup(func() { _ = s.Close() })
		same(t, "link key", s.LinkKey(), nodes[0].LinkKey())
	}
	put(t, nodes[0], samples(1000)...)
	same(t, "claimed once each", drain(t, nodes...), ids(samples(1000)))
}

func ownServer(t *testing.T) (*pgtest.Server, Options) {
	t.Parallel()
	server, o := pgtest.NewServer(t), fileOptions(t)
	o.PostgresURL, o.NoSync = secret.Value(server.URL(t)), false
	return server, o
}

func TestANodeCutOffDuringARekeyWritesNothing(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	link := stock(t, o, 1)
	s := open(t, o)
	sql(t, o, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'keeper'`)
	must(Rekey(t.Context(), o))
	eventually(t, "it is told to restart", func() bool {
		err := s.PutNotices(t.Context(), mail("late", t0))
		says(t, err, "PostgreSQL")
		return strings.Contains(err.Error(), "restart it")
	})
	whole(t, o, 1, link)
}

func sql(t *testing.T, o Options, statement string) {
	conn := must(pgx.Connect(t.Context(), o.PostgresURL.Reveal()))
	must(conn.Exec(t.Context(), statement))
	ok(t, conn.Close(t.Context()))
}

func TestOpenRefusesADatabaseThatItCannotRead(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	stock(t, o, 1)
	stranger := o
	stranger.KeyFile += "2"
	_, err := Open(t.Context(), stranger)
	says(t, err, "put it back")

	sql(t, o, `DELETE FROM keeper_records WHERE key = '!header'`)
	_, err = Open(t.Context(), o)
	says(t, err, "damaged")

	sql(t, o, `INSERT INTO keeper_schema VALUES (1000)`)
	_, err = Open(t.Context(), o)
	says(t, err, "newer keeper")
}

func TestABadURLIsRefusedWithoutItsPassword(t *testing.T) {
	o := fileOptions(t)
	o.PostgresURL = "postgres://keeper:hunter%zz@127.0.0.1/keeper"
	_, err := Open(t.Context(), o)
	says(t, err, "percent-encoded")
	same(t, "quotes it", strings.Contains(err.Error(), "hunter"), false)
}

func TestARunningNodeIsNotRedirectedToACopyOfAStoreThatWorks(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	home, ctx := pgtest.RoleURL("pw", server.Address()), t.Context()
	o.PostgresURL = secret.Value(home)
	stock(t, o, 1)
	server.SQL(t, "postgres", "CREATE DATABASE staging TEMPLATE keeper OWNER keeper")
	s, staging := open(t, o), secret.Value(strings.Replace(home, "/keeper?", "/staging?", 1))
	_, err := s.Redirect(ctx, staging)
	says(t, err, "leads to a copy of the store")
	pooled := secret.Value(pgtest.RoleURL("pw", server.NewPooler(t, "pw", "pool_mode = session")))
	same(t, "by another road", must(s.Redirect(ctx, pooled)), true)

	server.SQL(t, pgtest.Role, "REVOKE ALL ON keeper_records FROM keeper")
	same(t, "once the first takes no writes", must(s.Redirect(ctx, staging)), true)
	ok(t, s.Probe(ctx))
}

func TestOnlySettingsThatBothNodesHaveCanDiffer(t *testing.T) {
	self := Node{Name: "a", Settings: map[string]string{"mail.from": "1", "webhooks": "1", "new": "1"}}
	same(t, "agreeing", differences(self, []Node{{Name: "b", Settings: map[string]string{"mail.from": "1", "webhooks": "1", "newer": "2"}}}), nil)
	found := differences(self, []Node{{Name: "b", Settings: map[string]string{"mail.from": "2", "webhooks": "2"}}, {Name: "c", Settings: map[string]string{"webhooks": ""}}})
	same(t, "differing", strings.Contains(found[0].Detail, "from node b in mail.from, webhooks, and from node c in webhooks;"), true)
}

func TestAStoreWithNoOtherNodesHasNothingToDoForThem(t *testing.T) {
	s, ctx := open(t, fileOptions(t)), t.Context()
	ok(t, s.Announce(ctx, Node{Name: "a"}))
	same(t, "hazards", must(s.Hazards(ctx, Node{})), nil)
	same(t, "announces every", s.Tuning().Announce, 0)
	same(t, "locked", must(s.Lock(ctx, "mail", time.Hour)), true)
	same(t, "lease age", s.LeaseAge(time.Time{}), 0)
	same(t, "the same store by a URL", must(s.Redirect(ctx, "postgres://127.0.0.1/keeper")), false)
}

func TestAProvidersStateIsSeenByEveryNode(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	a, b := open(t, o), open(t, o)
	must(b.ProviderState(t.Context(), "books"))
	setProvider(t, a, &blame.ProviderState{BrakedAt: t0})
	same(t, "seen by the other", must(b.ProviderState(t.Context(), "books")).BrakedAt, t0)
}
