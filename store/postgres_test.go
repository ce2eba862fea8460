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

func lease(ttl time.Duration) func(*Edit) error {
	return func(e *Edit) error {
		e.Lease = ttl
		return refreshed(e)
	}
}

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

func TestALeaseOrLockKeepsOtherNodesOutUntilItEnds(t *testing.T) {
	o, ctx := postgresOptions(t), t.Context()
	t.Parallel()
	a, b := open(t, o), open(t, o)
	put(t, a, sample("x"))
	ok(t, a.Update(ctx, "x", lease(time.Hour)))
	ok(t, b.Release(ctx, "x"))
	ok(t, b.Update(ctx, "x", func(e *Edit) error { e.Release = true; return refreshed(e) }))
	is(t, b.Update(ctx, "x", lease(time.Hour)), ErrLeased)
	same(t, "commits", must(b.Get(ctx, "x")).Grant.Refreshes, 2)

	ok(t, a.Update(ctx, "x", lease(time.Millisecond)))
	eventually(t, "the lease ends", func() bool { return b.Update(ctx, "x", lease(time.Hour)) == nil })
	is(t, a.Update(ctx, "x", lease(time.Hour)), ErrLeased)

	same(t, "taken", must(a.Lock(ctx, "mail", time.Hour)), true)
	ok(t, b.Unlock(ctx, "mail"))
	same(t, "taken from its holder", must(b.Lock(ctx, "mail", time.Hour)), false)
	same(t, "renewed", must(a.Lock(ctx, "mail", time.Millisecond)), true)
	eventually(t, "the lock ends", func() bool { return must(b.Lock(ctx, "mail", time.Hour)) })
	ok(t, b.Unlock(ctx, "mail"))
	same(t, "taken after unlock", must(a.Lock(ctx, "mail", time.Hour)), true)

	setProvider(t, a, &blame.ProviderState{BrakedAt: t0})
	same(t, "seen by the other", must(b.ProviderState(ctx, "books")).BrakedAt, t0)
	must(a.Pace(ctx, "books", time.Hour))
	same(t, "one series of slots", must(b.Pace(ctx, "books", time.Hour)).Round(time.Hour), time.Hour)
}

func ownServer(t *testing.T) (*pgtest.Server, Options) {
	t.Parallel()
	server, o := pgtest.NewServer(t), fileOptions(t)
	o.PostgresURL, o.NoSync = secret.Value(server.URL(t)), false
	return server, o
}

func TestAfterADatabaseCrashNodesRecoverAndALeaseHolderGoesFirst(t *testing.T) {
	server, o := ownServer(t)
	holder, other, ctx := open(t, o), open(t, o), t.Context()
	put(t, holder, sample("held"), sample("orphan"))
	ok(t, holder.Update(ctx, "held", lease(time.Hour)))
	same(t, "claimed", must(holder.Claim(ctx, books, t0, 9, time.Millisecond)), []string{"orphan"})
	ok(t, holder.Update(ctx, "held", lease(time.Millisecond)))

	server.Crash(t)
	says(t, holder.Probe(ctx), "PostgreSQL")
	says(t, other.Probe(ctx), "PostgreSQL")
	restart := time.Now()
	server.Start(t)
	eventually(t, "both recover", func() bool { return holder.Probe(ctx) == nil && other.Probe(ctx) == nil })
	for _, s := range []*Store{other, open(t, o)} { // the second saw no outage
		same(t, "claimed at once", must(s.Claim(ctx, books, t0, 9, time.Hour)), nil)
		is(t, s.Update(ctx, "held", lease(time.Hour)), ErrLeased)
	}
	eventually(t, "the orphan is taken over", func() bool { return len(must(other.Claim(ctx, books, t0, 9, time.Hour))) == 1 })
	same(t, "after the grace", time.Since(restart) > 10*time.Second, true)

	// A request may have gone out under this one, so it stands for longer, but not for ever.
	is(t, other.Update(ctx, "held", lease(time.Hour)), ErrLeased)
	ok(t, holder.Update(ctx, "held", refreshed))
	is(t, other.Update(ctx, "held", lease(time.Hour)), ErrLeased)
	other.db.(postgres).node.hold = time.Millisecond
	ok(t, other.Update(ctx, "held", lease(time.Hour)))
}

func TestANodeThatLostTheDatabaseWaitsBeforeTakingOver(t *testing.T) {
	o, ctx := postgresOptions(t), t.Context()
	t.Parallel()
	holder, other := open(t, o), open(t, o)
	put(t, holder, sample("x"))
	ok(t, holder.Update(ctx, "x", lease(time.Microsecond)))
	_, err := single[bool](ctx, other.db.(postgres), callTimeout, `SELECT pg_terminate_backend(pg_backend_pid())`)
	says(t, err, "terminating")
	is(t, other.Update(ctx, "x", lease(time.Hour)), ErrLeased)
	newcomer := open(t, o)
	newcomer.Arrive()
	is(t, newcomer.Update(ctx, "x", lease(time.Hour)), ErrLeased)
	ok(t, open(t, o).Update(ctx, "x", lease(time.Hour)))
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
