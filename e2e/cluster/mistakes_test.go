//go:build unix

package cluster

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/pgtest"
)

// These cases of TestFailover are an administrator's mistakes, and their correction. Each outlasts a lease.

// correct mends a mistake while the first node is paused, so that the second is sure to get to its connections before it.
// The site must have been shortened.
func (s *site) correct(began time.Time, mend func()) {
	s.Helper()
	time.Sleep(scaled(lease) + quiet - time.Since(began))
	resume := s.pause(s.nodes[0])
	mend()
	back := time.Now()
	s.awaitHealth(s.nodes[1], http.StatusOK)
	time.Sleep(quiet)
	resume()
	s.wantRecovery(back, recovery)
}

// revokedPrivilege has the database answer every statement, and take no write.
func revokedPrivilege(s *site) {
	s.shorten()
	s.startLoad()
	began := s.strike(func() { s.primary.SQL(s.T, pgtest.Role, "REVOKE UPDATE ON keeper_records FROM keeper") })
	s.awaitSaved(s.nodes[0])
	s.correct(began, func() { s.primary.SQL(s.T, pgtest.Role, "GRANT UPDATE ON keeper_records TO keeper") })
}

func lockedTable(s *site) {
	s.shorten()
	s.startLoad()
	var end func()
	began := s.strike(func() { end = s.primary.Begin(s.T, pgtest.Role, "LOCK keeper_records IN EXCLUSIVE MODE") })
	s.correct(began, end)
}

// emptyDatabase puts an empty database in the place of the right one, under running nodes.
func emptyDatabase(s *site) {
	swap := func(aside, then string) {
		for _, sql := range []string{
			"ALTER DATABASE keeper ALLOW_CONNECTIONS false", "SELECT count(pg_terminate_backend(pid, 10000)) FROM pg_stat_activity WHERE datname = 'keeper'",
			"ALTER DATABASE keeper RENAME TO " + aside, then, "ALTER DATABASE keeper ALLOW_CONNECTIONS true",
		} {
			s.primary.SQL(s.T, "postgres", sql)
		}
	}
	s.shorten()
	s.startLoad()
	began := s.strike(func() { swap("whole", "CREATE DATABASE keeper OWNER keeper") })
	for _, n := range s.nodes {
		s.await("the log says what is wrong", func() bool { return strings.Contains(n.Log(), "this is not the store that this node opened") })
		s.awaitHealth(n, http.StatusServiceUnavailable)
	}
	equal(s.cluster, "tables in the empty database", s.primary.SQL(s.T, pgtest.Role, `SELECT count(*) FROM pg_tables WHERE tablename LIKE 'keeper%'`), "0")
	s.correct(began, func() { swap("empty", "ALTER DATABASE whole RENAME TO keeper") })
}

func (s *site) lockRow(id string) (end func()) {
	return s.primary.Begin(s.T, pgtest.Role, "SELECT FROM keeper_records WHERE key = 'c"+id+"' FOR UPDATE")
}

// lockedAnswer locks the row that an answer is on its way to. To the second node nothing is amiss.
func lockedAnswer(s *site) {
	s.shorten()
	s.startLoad()
	var end func()
	began := s.strike(func() { end = s.lockRow(s.calmIDs[0]) })
	s.wantServed(began, recovery, s.nodes[1:], s.calmIDs[1:])
	s.correct(began, end)
}

// lockedRow has an application insist on the one connection that is locked, while it uses the others.
func lockedRow(s *site) {
	s.startLoad()
	end := s.lockRow(s.calmIDs[0])
	var served, failed atomic.Int64
	var callers sync.WaitGroup
	until := time.Now().Add(12 * time.Second)
	for _, n := range s.nodes {
		callers.Go(func() {
			for time.Now().Before(until) {
				_, _ = n.Refresh(s.calmIDs[0])
				time.Sleep(100 * time.Millisecond)
			}
		})
	}
	for i, id := range s.calmIDs[1:] {
		callers.Go(func() {
			for ; time.Now().Before(until); time.Sleep(100 * time.Millisecond) {
				if _, err := s.node(i).Refresh(id); err == nil {
					served.Add(1)
				} else if failed.Add(1) == 1 {
					s.Errorf("%s, which is not locked: %v", id, err)
				}
			}
		})
	}
	callers.Wait()
	s.Logf("refreshes of other connections: %d served, %d failed", served.Load(), failed.Load())
	for _, n := range s.nodes {
		equal(s.cluster, "the node took the store for unwritable", strings.Contains(n.Log(), "cannot write to the store"), false)
	}
	s.wantWarning(s.nodes[0], "another program holds locks on keeper's tables")
	s.await("the operator hears", func() bool { return s.alerts("holds locks") > 0 })
	end()
	s.wantRecovery(time.Now(), recovery)
	s.awaitNoWarning(s.nodes[0], "holds locks")
}

// crowd has 500 connections refreshed as fast as 48 callers can ask, so that commits share statements, when the
// primary loses its standby. Before that is promoted a node is killed too, and started again with no database.
func crowd(s *site) {
	s.replicate()
	s.busy = s.strict("busy", sandbox.Options{Latency: 50 * time.Millisecond})
	s.busy.settings = "concurrency = 24\nrate_limit = 0"
	s.start()
	s.calm.prove()
	s.busy.prove()
	s.calmIDs, s.busyIDs = s.calm.seed("calm", 6), s.busy.seed("busy", 494)
	var stopping atomic.Bool
	var next atomic.Int64
	var callers sync.WaitGroup
	for i := range 48 {
		callers.Go(func() {
			for !stopping.Load() {
				if _, err := s.node(i).Refresh(s.busyIDs[int(next.Add(1))%len(s.busyIDs)]); err != nil {
					time.Sleep(200 * time.Millisecond)
				}
			}
		})
	}
	s.stopLoad = func() traffic {
		stopping.Store(true)
		callers.Wait()
		return traffic{}
	}
	s.Cleanup(func() { s.stopLoad() })
	s.busy.awaitRefreshes(s.busyIDs, 1)
	s.await("commits share a statement", func() bool {
		return s.primary.SQL(s.T, pgtest.Role, `SELECT count(DISTINCT xmin::text) < count(*) FROM keeper_records WHERE key LIKE 'cbusy-%'`) == "t"
	})

	victim := s.nodes[0]
	s.strike(s.replication.Silence)
	s.awaitSaved(victim)
	victim.Kill()
	s.primary.Crash(s.T)
	s.must(victim.Start())
	s.awaitHealth(victim, http.StatusServiceUnavailable)
	for _, n := range s.nodes {
		status, _, err := n.Do(s.Context(), http.MethodGet, "/livez", nil)
		equal(s.cluster, "/livez with no database", fmt.Sprint(status, err), "200 <nil>")
	}
	s.stopLoad()
	s.wantServed(s.promote(), recovery, s.nodes, slices.Concat(s.calmIDs, s.busyIDs))
	s.wantNoLoss()
}

// pooledCrash has the database crash behind a pooler, which then keeps its clients waiting, and has room for fewer than they would like.
func pooledCrash(s *site) {
	s.database = pgtest.RoleURL(password, s.primary.NewPooler(s.T, password, "pool_mode = session", "default_pool_size = 12", "server_login_retry = 1"))
	s.startLoad()
	s.strike(func() { s.primary.Crash(s.T) })
	s.awaitSaved(s.nodes[0])
	s.primary.Start(s.T)
	s.wantRecovery(time.Now(), recovery)
}
