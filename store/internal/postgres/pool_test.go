package postgres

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

	"keeper/internal/testing/pgtest"
	"keeper/store/internal/check"
	"keeper/store/internal/kv"
	"keeper/store/internal/kv/kvtest"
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
		o.URL = url
		if _, err := tryOpen(t.Context(), o); err == nil || errors.Is(err, kv.ErrUnavailable) != passes {
			t.Errorf("%s: got %v, want an error that passes: %v", url, err, passes)
		}
	}
}

func TestAServerThatIsMadeReadOnlyIsNotReadOnOpenConnections(t *testing.T) {
	server, o := ownServer(t)
	s := open(t, o)
	kvtest.Put(t, s, "cx")
	server.Set(t, "default_transaction_read_only", "on")
	_, _, err := kvtest.Read(s, "cx")
	check.Says(t, err, "uses only the primary")
}

func TestAURLThatPrefersAStandbyGetsThePrimaryAndKeepsRemoteApply(t *testing.T) {
	primary, o := ownServer(t)
	primary.AddRole(t, "pw")
	primary.SQL(t, "postgres", "ALTER ROLE keeper SET synchronous_commit = remote_apply")
	standby := primary.NewStandby(t, "standby", primary.Address())
	o.URL = pgtest.RoleURL("pw", standby.Address(), primary.Address()) + "&target_session_attrs=prefer-standby"
	o.NoSync = false
	s := open(t, o)
	kvtest.Put(t, s, "cx")
	check.Same(t, "synchronous_commit", check.Must(single[string](t.Context(), s, callTimeout, `SHOW synchronous_commit`)), "remote_apply")
}

func TestANodeNeverGoesBackToThePrimaryFromBeforeAFailover(t *testing.T) {
	old, o := ownServer(t)
	old.AddRole(t, "pw")
	standby := old.NewStandby(t, "next", old.Address())
	old.Set(t, "synchronous_standby_names", "next")
	o.URL = pgtest.RoleURL("pw", old.Address(), standby.Address())
	s := open(t, o)
	kvtest.Put(t, s, "cx")
	old.Crash(t)
	standby.Promote(t)
	check.Eventually(t, "it finds the new primary", func() bool { return probe(s) == nil })

	old.Start(t)
	standby.Crash(t)
	check.Eventually(t, "it refuses the old one", func() bool {
		_, _, err := kvtest.Read(s, "cx")
		check.Is(t, err, kv.ErrUnavailable)
		return strings.Contains(err.Error(), "was the primary before a failover")
	})
}

func TestANodeKeepsToTheLaterPrimaryWhenOneAddressLeadsToBoth(t *testing.T) {
	old, o := ownServer(t)
	old.AddRole(t, "pw")
	next, ctx := old.NewStandby(t, "next", old.Address()), t.Context()
	o.URL = pgtest.RoleURL("pw", old.Address())
	s := open(t, o)
	pool, d := s.pool, check.Must(newDialer(o.URL))
	var leadsTo atomic.Pointer[pgtest.Server]
	leadsTo.Store(old)
	d.hosts[0].DialFunc = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, leadsTo.Load().Address())
	}
	pool.redirect(d)
	kvtest.Put(t, s, "cx")
	next.Await(t, "pg_last_wal_replay_lsn() >= '"+old.SQL(t, "postgres", "SELECT pg_current_wal_lsn()")+"'")

	// The address moves, while a session stays open on the old primary.
	const refusal = "was the primary before a failover"
	check.Says(t, pool.use(ctx, func(*pgx.Conn) error {
		next.Promote(t)
		leadsTo.Store(next)
		return d.with(ctx, func(*pgx.Conn) error { return nil })
	}), refusal)
	check.Eventually(t, "it uses the new primary", func() bool { return probe(s) == nil })

	// It is moved back by mistake.
	leadsTo.Store(old)
	pool.conns.Reset()
	_, _, err := kvtest.Read(s, "cx")
	check.Is(t, err, kv.ErrUnavailable)
	check.Says(t, err, refusal)

	leadsTo.Store(next)
	check.Eventually(t, "it goes on by itself", func() bool { return probe(s) == nil })
}

func TestASecondServerThatTakesWritesIsAHazardAndMovesNoRunningNode(t *testing.T) {
	first, o := ownServer(t)
	first.AddRole(t, "pw")
	second, ctx := first.NewStandby(t, "second", first.Address()), t.Context()
	first.Set(t, "synchronous_standby_names", "second")
	o.URL = pgtest.RoleURL("pw", first.Address(), pgtest.NewProxy(t, first.Address()).Address(), second.Address())
	s := open(t, o)
	check.Same(t, "with a standby, and two roads to the primary", check.Must(s.Hazards(ctx)), nil)

	first.Set(t, "synchronous_standby_names", "")
	second.Promote(t)
	hazard := check.Must(s.Hazards(ctx))[0]
	check.Same(t, "subject", hazard.Subject, "Two PostgreSQL servers take writes")
	check.Same(t, "it names both, and is mailed", strings.Contains(hazard.Detail, "("+first.Address()+", "+second.Address()+")") && hazard.Grave, true)

	second.Stop(t)
	kvtest.Put(t, s, "cx")
	check.Same(t, "once that is stopped", check.Must(s.Hazards(ctx)), nil)
}

func TestCallsWaitTheirTurnAtAPoolerWithFewSessions(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.URL = pgtest.RoleURL("pw", server.NewPooler(t, "pw", "pool_mode = session", "default_pool_size = 3"))
	db := open(t, o)
	var calls errgroup.Group
	for range 8 {
		calls.Go(func() error {
			return db.query(t.Context(), callTimeout, `SELECT FROM pg_sleep(0.1)`, nil, nil, func() {})
		})
	}
	check.OK(t, calls.Wait())
}

func TestANodeThatHasEveryConnectionAndWantsNoMoreLeavesRoomForAnother(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.URL = pgtest.RoleURL("pw", server.Address())
	s, ctx := open(t, o), t.Context()
	pool := s.pool
	var hold func(n int) error
	hold = func(n int) error {
		if n == 0 {
			return nil
		}
		return pool.use(ctx, func(*pgx.Conn) error { return hold(n - 1) })
	}
	check.OK(t, hold(4))
	had := pool.open.Load()
	check.OK(t, s.Announce(ctx, kv.Node{Name: "a", Settings: map[string]string{}}))
	check.Same(t, "turns forgone while there is room", pool.forgone.Load(), 0)

	server.SQL(t, "postgres", fmt.Sprintf("ALTER ROLE keeper CONNECTION LIMIT %d", had))
	check.OK(t, s.Announce(ctx, kv.Node{Name: "a", Settings: map[string]string{}}))
	check.Same(t, "connections that it may use", int64(cap(pool.turns))-pool.forgone.Load(), had-1)
	check.Eventually(t, "another node starts", func() bool {
		other, err := tryOpen(ctx, o)
		return err == nil && other.Close() == nil
	})
}

func TestANewPasswordIsTakenWhileTheNodeHasEveryConnectionThatTheServerAllows(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "old")
	o.URL = pgtest.RoleURL("old", server.Address())
	s, ctx := open(t, o), t.Context()
	pool := s.pool
	check.OK(t, pool.use(ctx, func(*pgx.Conn) error { return pool.use(ctx, func(*pgx.Conn) error { return nil }) }))
	server.SQL(t, "postgres", fmt.Sprintf("ALTER ROLE keeper PASSWORD 'new' CONNECTION LIMIT %d", pool.open.Load()))

	taken, err := s.Redirect(ctx, pgtest.RoleURL("new", server.Address()), func(context.Context) error { return probe(s) })
	check.OK(t, err)
	check.Same(t, "it is the same store", taken, true)
	check.OK(t, probe(s))
}

func TestAServerThatHidesItsStandbysDrawsAWarningAndNoError(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.URL = pgtest.RoleURL("pw", server.Address())
	s := open(t, o)
	check.Same(t, "by default", check.Must(s.Hazards(t.Context())), nil)
	server.SQL(t, pgtest.Role, "REVOKE SELECT ON pg_stat_activity FROM PUBLIC")
	hazards := check.Must(s.Hazards(t.Context()))
	check.Same(t, "warnings", len(hazards), 1)
	check.Same(t, "subject", hazards[0].Subject, "PostgreSQL hides its standbys")
}

func TestLeasesTakenUnheardAreListedOnce(t *testing.T) {
	o, ctx := newConfig(t), t.Context()
	t.Parallel()
	s, other := open(t, o), open(t, o)
	kvtest.Put(t, s, "cmine", "ctheirs")
	check.OK(t, kvtest.Update(s, "cmine", kvtest.Lease(time.Hour)))
	check.OK(t, kvtest.Update(other, "ctheirs", kvtest.Lease(time.Hour)))
	check.Same(t, "with no failure", check.Must(s.StrayLeases(ctx)), nil)
	_, err := single[bool](ctx, s, callTimeout, `SELECT pg_terminate_backend(pg_backend_pid())`)
	check.Is(t, err, kv.ErrUnavailable)
	check.Same(t, "after one", check.Must(s.StrayLeases(ctx)), []string{"cmine"})
	check.Same(t, "again", check.Must(s.StrayLeases(ctx)), nil)

	check.OK(t, s.TakeOver(ctx, other.NodeID()))
	check.OK(t, kvtest.Update(s, "ctheirs", kvtest.Lease(time.Hour)))
	check.Is(t, kvtest.Update(other, "cmine", kvtest.Lease(time.Hour)), kv.ErrLeased)
}

func TestAURLWrittenForLibpqOrForAPoolerWorks(t *testing.T) {
	o := newConfig(t)
	t.Parallel()
	plain := o.URL
	for _, options := range []string{
		"&keepalives=1&keepalives_idle=30", "&default_query_exec_mode=simple_protocol", "&default_query_exec_mode=exec&statement_cache_capacity=0",
	} {
		o.URL = plain + options
		s := open(t, o)
		check.OK(t, kvtest.Update(s, "cx"))
		check.OK(t, s.Announce(t.Context(), kv.Node{Name: "a", Settings: map[string]string{"webhooks": ""}}))
	}
}

func TestALeaseIsLeftStrayWhileTheDatabaseIsFailing(t *testing.T) {
	o, ctx := newConfig(t), t.Context()
	t.Parallel()
	s := open(t, o)
	kvtest.Put(t, s, "cx")
	check.OK(t, kvtest.Update(s, "cx", kvtest.Lease(time.Hour)))
	sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT wrong CHECK (false) NOT VALID`)
	check.Says(t, probe(s), "wrong")
	check.Is(t, s.Release(ctx, "cx"), errLeftStray)
	sql(t, o, `ALTER TABLE keeper_records DROP CONSTRAINT wrong`)
	check.OK(t, probe(s))
	check.Same(t, "strays", check.Must(s.StrayLeases(ctx)), []string{"cx"})
	check.OK(t, s.Release(ctx, "cx"))
}
