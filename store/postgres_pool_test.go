package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"keeper/internal/base/secret"
	"keeper/internal/testing/pgtest"
)

func TestOpenSaysWhetherWaitingMayHelp(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "right")
	pooler, nobody := server.NewPooler(t, "right", "pool_mode = session"), "127.0.0.1:1"
	silent := pgtest.NewProxy(t, server.Address())
	silent.Silence()
	good := pgtest.RoleURL("right", server.Address())
	for url, passes := range map[string]bool{
		pgtest.RoleURL("right", nobody):                      true,
		pgtest.RoleURL("right", nobody, silent.Address()):    true,
		good + "&default_transaction_read_only=on":           true,
		pgtest.RoleURL("wrong", server.Address()):            false,
		pgtest.RoleURL("wrong", nobody, server.Address()):    false,
		pgtest.RoleURL("wrong", pooler):                      false,
		strings.Replace(good, "/keeper?", "/other?", 1):      false,
		strings.Replace(good, "=disable", "=verify-full", 1): false,
	} {
		o.PostgresURL = secret.Value(url)
		if _, err := Open(t.Context(), o); err == nil || errors.Is(err, ErrUnavailable) != passes {
			t.Errorf("%s: got %v, want an error that passes: %v", url, err, passes)
		}
	}
}

func TestAServerThatIsMadeReadOnlyIsNotReadOnOpenConnections(t *testing.T) {
	server, o := ownServer(t)
	s := open(t, o)
	put(t, s, sample("x"))
	server.Set(t, "default_transaction_read_only", "on")
	_, err := s.Get(t.Context(), "x")
	says(t, err, "uses only the primary")
}

func TestAURLThatPrefersAStandbyGetsThePrimaryAndKeepsRemoteApply(t *testing.T) {
	primary, o := ownServer(t)
	primary.AddRole(t, "pw")
	primary.SQL(t, "postgres", "ALTER ROLE keeper SET synchronous_commit = remote_apply")
	standby := primary.NewStandby(t, "standby", primary.Address())
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", standby.Address(), primary.Address()) + "&target_session_attrs=prefer-standby")
	o.NoSync = false
	s := open(t, o)
	put(t, s, sample("x"))
	same(t, "synchronous_commit", must(single[string](t.Context(), s.db.(postgres), callTimeout, `SHOW synchronous_commit`)), "remote_apply")
}

func TestANodeNeverGoesBackToThePrimaryFromBeforeAFailover(t *testing.T) {
	old, o := ownServer(t)
	old.AddRole(t, "pw")
	standby, ctx := old.NewStandby(t, "next", old.Address()), t.Context()
	old.Set(t, "synchronous_standby_names", "next")
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", old.Address(), standby.Address()))
	s := open(t, o)
	put(t, s, sample("x"))
	old.Crash(t)
	standby.Promote(t)
	eventually(t, "it finds the new primary", func() bool { return s.Probe(ctx) == nil })

	old.Start(t)
	standby.Crash(t)
	eventually(t, "it refuses the old one", func() bool {
		_, err := s.Get(ctx, "x")
		is(t, err, ErrUnavailable)
		return strings.Contains(err.Error(), "was the primary before a failover")
	})
}

func TestANodeKeepsToTheLaterPrimaryWhenOneAddressLeadsToBoth(t *testing.T) {
	old, o := ownServer(t)
	old.AddRole(t, "pw")
	next, ctx := old.NewStandby(t, "next", old.Address()), t.Context()
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", old.Address()))
	s := open(t, o)
	pool, d := s.db.(postgres).pool, must(newDialer(o.PostgresURL.Reveal()))
	var leadsTo atomic.Pointer[pgtest.Server]
	leadsTo.Store(old)
	d.hosts[0].DialFunc = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, leadsTo.Load().Address())
	}
	pool.redirect(d)
	put(t, s, sample("x"))
	next.Await(t, "pg_last_wal_replay_lsn() >= '"+old.SQL(t, "postgres", "SELECT pg_current_wal_lsn()")+"'")

	// The address moves, while a session stays open on the old primary.
	const refusal = "was the primary before a failover"
	says(t, pool.use(ctx, func(*pgx.Conn) error {
		next.Promote(t)
		leadsTo.Store(next)
		return d.with(ctx, func(*pgx.Conn) error { return nil })
	}), refusal)
	eventually(t, "it uses the new primary", func() bool { return s.Probe(ctx) == nil })

	// It is moved back by mistake.
	leadsTo.Store(old)
	pool.conns.Reset()
	_, err := s.Get(ctx, "x")
	is(t, err, ErrUnavailable)
	says(t, err, refusal)

	leadsTo.Store(next)
	eventually(t, "it goes on by itself", func() bool { return s.Probe(ctx) == nil })
}

func TestASecondServerThatTakesWritesIsAHazardAndMovesNoRunningNode(t *testing.T) {
	first, o := ownServer(t)
	first.AddRole(t, "pw")
	second, ctx := first.NewStandby(t, "second", first.Address()), t.Context()
	first.Set(t, "synchronous_standby_names", "second")
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", first.Address(), pgtest.NewProxy(t, first.Address()).Address(), second.Address()))
	s := open(t, o)
	same(t, "with a standby, and two roads to the primary", must(s.Hazards(ctx, Node{})), nil)

	first.Set(t, "synchronous_standby_names", "")
	second.Promote(t)
	hazard := must(s.Hazards(ctx, Node{}))[0]
	same(t, "subject", hazard.Subject, "Two PostgreSQL servers take writes")
	same(t, "it names both, and is mailed", strings.Contains(hazard.Detail, "("+first.Address()+", "+second.Address()+")") && hazard.Grave, true)

	second.Stop(t)
	put(t, s, sample("x"))
	same(t, "once that is stopped", must(s.Hazards(ctx, Node{})), nil)
}

func TestCallsWaitTheirTurnAtAPoolerWithFewSessions(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", server.NewPooler(t, "pw", "pool_mode = session", "default_pool_size = 3")))
	db := open(t, o).db.(postgres)
	var calls errgroup.Group
	for range 8 {
		calls.Go(func() error {
			return db.query(t.Context(), callTimeout, `SELECT FROM pg_sleep(0.1)`, nil, nil, func() {})
		})
	}
	ok(t, calls.Wait())
}

func TestANodeThatHasEveryConnectionAndWantsNoMoreLeavesRoomForAnother(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", server.Address()))
	s, ctx := open(t, o), t.Context()
	pool := s.db.(postgres).pool
	var hold func(n int) error
	hold = func(n int) error {
		if n == 0 {
			return nil
		}
		return pool.use(ctx, func(*pgx.Conn) error { return hold(n - 1) })
	}
	ok(t, hold(4))
	had := pool.open.Load()
	ok(t, s.Announce(ctx, Node{"a", map[string]string{}}))
	same(t, "turns forgone while there is room", pool.forgone.Load(), 0)

	server.SQL(t, "postgres", fmt.Sprintf("ALTER ROLE keeper CONNECTION LIMIT %d", had))
	ok(t, s.Announce(ctx, Node{"a", map[string]string{}}))
	same(t, "connections that it may use", int64(cap(pool.turns))-pool.forgone.Load(), had-1)
	eventually(t, "another node starts", func() bool {
		other, err := Open(ctx, o)
		return err == nil && other.Close() == nil
	})
}

func TestANewPasswordIsTakenWhileTheNodeHasEveryConnectionThatTheServerAllows(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "old")
	o.PostgresURL = secret.Value(pgtest.RoleURL("old", server.Address()))
	s, ctx := open(t, o), t.Context()
	pool := s.db.(postgres).pool
	ok(t, pool.use(ctx, func(*pgx.Conn) error { return pool.use(ctx, func(*pgx.Conn) error { return nil }) }))
	server.SQL(t, "postgres", fmt.Sprintf("ALTER ROLE keeper PASSWORD 'new' CONNECTION LIMIT %d", pool.open.Load()))

	taken, err := s.Redirect(ctx, secret.Value(pgtest.RoleURL("new", server.Address())))
	ok(t, err)
	same(t, "it is the same store", taken, true)
	ok(t, s.Probe(ctx))
}

func TestAServerThatHidesItsStandbysDrawsAWarningAndNoError(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.PostgresURL = secret.Value(pgtest.RoleURL("pw", server.Address()))
	s := open(t, o)
	same(t, "by default", must(s.Hazards(t.Context(), Node{})), nil)
	server.SQL(t, pgtest.Role, "REVOKE SELECT ON pg_stat_activity FROM PUBLIC")
	hazards := must(s.Hazards(t.Context(), Node{}))
	same(t, "warnings", len(hazards), 1)
	same(t, "subject", hazards[0].Subject, "PostgreSQL hides its standbys")
}

func TestLeasesTakenUnheardAreListedOnce(t *testing.T) {
	o, ctx := postgresOptions(t), t.Context()
	t.Parallel()
	s, other := open(t, o), open(t, o)
	put(t, s, sample("mine"), sample("theirs"))
	ok(t, s.Update(ctx, "mine", lease(time.Hour)))
	ok(t, other.Update(ctx, "theirs", lease(time.Hour)))
	same(t, "with no failure", must(s.StrayLeases(ctx)), nil)
	_, err := single[bool](ctx, s.db.(postgres), callTimeout, `SELECT pg_terminate_backend(pg_backend_pid())`)
	is(t, err, ErrUnavailable)
	same(t, "after one", must(s.StrayLeases(ctx)), []string{"mine"})
	same(t, "again", must(s.StrayLeases(ctx)), nil)

	ok(t, s.TakeOver(ctx, other.NodeID()))
	ok(t, s.Update(ctx, "theirs", lease(time.Hour)))
	is(t, other.Update(ctx, "mine", lease(time.Hour)), ErrLeased)
}

func TestAURLWrittenForLibpqOrForAPoolerWorks(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	plain := o.PostgresURL
	for _, options := range []secret.Value{
		"&keepalives=1&keepalives_idle=30", "&default_query_exec_mode=simple_protocol", "&default_query_exec_mode=exec&statement_cache_capacity=0",
	} {
		o.PostgresURL = plain + options
		s := open(t, o)
		put(t, s, sample("x"))
		ok(t, s.Announce(t.Context(), Node{"a", map[string]string{"webhooks": ""}}))
	}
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

func TestALeaseIsLeftStrayWhileTheDatabaseIsFailing(t *testing.T) {
	o, ctx := postgresOptions(t), t.Context()
	t.Parallel()
	s := open(t, o)
	put(t, s, sample("x"))
	ok(t, s.Update(ctx, "x", lease(time.Hour)))
	sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT wrong CHECK (false) NOT VALID`)
	says(t, s.Probe(ctx), "wrong")
	is(t, s.Release(ctx, "x"), errLeftStray)
	sql(t, o, `ALTER TABLE keeper_records DROP CONSTRAINT wrong`)
	ok(t, s.Probe(ctx))
	same(t, "strays", must(s.StrayLeases(ctx)), []string{"x"})
	ok(t, s.Release(ctx, "x"))
}
