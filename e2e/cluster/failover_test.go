//go:build unix

package cluster

import (
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

// TestFailover has cases that mostly wait. Several run at once, which t.Parallel would not allow on two cores, the longest first.
// To tell a slow machine from a fault, a case that was late, and nothing worse, runs once more by itself.
func TestFailover(t *testing.T) {
	cases := []struct {
		name string
		test func(*site)
		late bool
	}{
		{name: "every node ends while the primary is silent", test: allNodesEnd},
		{name: "a node is stopped and killed while the database is down", test: stoppedThenKilled},
		{name: "a privilege is revoked and granted again", test: revokedPrivilege},
		{name: "a table is locked", test: lockedTable},
		{name: "an empty database takes the place of the right one", test: emptyDatabase},
		{name: "the row of an answer is locked", test: lockedAnswer},
		{name: "one row is locked", test: lockedRow},
		{name: "500 connections with a partition and a killed node", test: crowd},
		{name: "the database crashes behind a pooler", test: pooledCrash},
		{name: "2 connections with a new password and a promotion", test: passwordThenPromotion},
		{name: "the first host goes silent and comes back as a rival", test: silentHost},
		{name: "promotion and the old primary back read-only", test: promotion},
		{name: "partition then promotion", test: partitionThenPromotion},
		{name: "partition with commits made visible", test: cancelledWaits},
		{name: "partition with synchronous_commit local", test: localCommits},
		{name: "partition with synchronous_commit reloaded to off", test: commitsReloadedToOff},
		{name: "open connections go dark", test: darkConnections},
		{name: "the password is rotated", test: rotatedPassword},
	}
	run := func(t *testing.T, test func(*site)) (late bool) {
		s := newSite(t)
		test(s)
		return s.late && !t.Failed()
	}
	var wg sync.WaitGroup
	running := make(chan struct{}, 5)
	for i, c := range cases {
		running <- struct{}{}
		wg.Go(func() {
			defer func() { <-running }()
			t.Run(c.name, func(t *testing.T) { cases[i].late = run(t, c.test) })
		})
	}
	wg.Wait()
	for _, c := range cases {
		if c.late {
			t.Run(c.name+" by itself", func(t *testing.T) {
				if run(t, c.test) {
					t.Error("late both times")
				}
			})
		}
	}
}

func promotion(s *site) {
	s.replicate()
	s.startLoad()
	s.strike(func() { s.primary.Crash(s.T) })
	s.wantRecovery(s.promote(), recovery)

	s.primary.StartReadOnly(s.T)
	s.wantNewestServed()

	// With no other host to turn to, nothing is served at all.
	s.must(s.nodes[0].Stop())
	s.database = pgtest.RoleURL(password, s.primary.Address())
	s.configure(s.nodes[0])
	s.wantRefusal(s.nodes[0], "keeper uses only the primary", "token", s.calmIDs[0])
}

// partition cuts the primary off from its standby for 8 seconds, in which it still answers the nodes, and then ends it.
func (s *site) partition(meanwhile func()) {
	s.Helper()
	cut := s.strike(s.replication.Silence)
	meanwhile()
	time.Sleep(8*time.Second - time.Since(cut))
	s.primary.Crash(s.T)
	s.wantRecovery(s.promote(), recovery)
}

// stored reports whether the second node reads a refresh that the first has made.
func (s *site) stored() bool {
	c, err := s.nodes[1].Connection(s.calmIDs[0])
	return err == nil && !c.LastRefreshAt.IsZero()
}

func partitionThenPromotion(s *site) {
	s.replicate()
	s.startLoad()
	s.partition(func() {
		s.awaitHealth(s.nodes[0], http.StatusServiceUnavailable)
		time.Sleep(time.Second) // for a request to cancel, if one were sent
		equal(s.cluster, "a commit that timed out can be read", s.stored(), false)
	})
}

func localCommits(s *site) {
	s.replicate()
	s.primary.Set(s.T, "synchronous_commit", "local")
	s.startLoad()
	s.partition(func() {})
}

func commitsReloadedToOff(s *site) {
	s.replicate()
	s.startLoad()
	s.primary.Set(s.T, "synchronous_commit", "off")
	s.partition(func() {})
}

// cancelledWaits has an administrator cancel the commits that hang. Each is then reported as made, and every node can read it.
func cancelledWaits(s *site) {
	s.primary.SQL(s.T, "postgres", "ALTER ROLE keeper SET client_min_messages = error") // this would hide the one sign of it
	s.replicate()
	s.startLoad()
	cancel := func() {
		s.primary.SQL(s.T, "postgres", `SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`)
		time.Sleep(300 * time.Millisecond)
	}
	s.partition(func() {
		s.await("the other node reads a token that the standby lacks", func() bool {
			cancel()
			return s.stored()
		})
		id := s.calmIDs[0]
		go func() { _, _ = s.nodes[1].Refresh(id) }() // it must not spend that token
		for range 10 {
			cancel()
		}
		equal(s.cluster, "refreshes of "+id, s.calm.Account(id).Refreshes, 1)
	})
}

func silentHost(s *site) {
	s.replicate()
	s.startLoad()
	s.strike(func() {
		s.toPrimary.Silence()
		s.replication.Silence()
	})
	s.wantRecovery(s.promote(), recovery)

	// Nobody has told the old primary, which is first in the URL and still takes writes.
	s.toPrimary.Resume()
	s.wantNewestServed()
}

func darkConnections(s *site) {
	s.startLoad()
	s.wantRecovery(s.strike(s.toPrimary.Darken), 10*time.Second)
}

func rotatedPassword(s *site) {
	const next = "second-password"
	s.startLoad()
	s.database = pgtest.RoleURL(next, s.toPrimary.Address())
	for _, n := range s.nodes {
		s.configure(n)
	}
	s.wantRefusal(s.nodes[0], "change a password in PostgreSQL first", "reload")

	// The worst order: the sessions end before the nodes have the new password.
	s.strike(func() {
		s.primary.SQL(s.T, "postgres", "ALTER ROLE keeper PASSWORD '"+next+"'")
		s.primary.SQL(s.T, "postgres", `SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = 'keeper'`)
	})
	for _, n := range s.nodes {
		s.awaitHealth(n, http.StatusServiceUnavailable)
	}
	for _, n := range s.nodes {
		s.must(n.Signal(syscall.SIGHUP))
	}
	s.wantRecovery(time.Now(), recovery)
	for _, n := range s.nodes {
		equal(s.cluster, "starts", strings.Count(n.Log(), "keeper is running"), 1)
		equal(s.cluster, "a restart is asked for", strings.Contains(n.Log(), "until a restart"), false)
		equal(s.cluster, "a password is logged", strings.Contains(n.Log(), "-password"), false)
	}
}

// passwordThenPromotion has idle nodes lose their sessions in a failover, before they have been given the new password.
func passwordThenPromotion(s *site) {
	const next = "second-password"
	s.replicate()
	s.start()
	ids := s.calm.seed("calm", 2)
	s.calm.wantKept(s.nodes[0], ids...)
	s.primary.SQL(s.T, "postgres", "ALTER ROLE keeper PASSWORD '"+next+"'")
	answer := s.calm.hold(s.nodes[0], spent, ids...)
	s.toPrimary.Silence()
	s.replication.Silence()
	answer()
	s.promote()
	s.database = pgtest.RoleURL(next, s.toPrimary.Address(), s.standby.Address())
	for _, n := range s.nodes {
		s.await("the log names the password", func() bool { return strings.Contains(n.Log(), "password authentication failed") })
		s.configure(n)
	}
	back := time.Now()
	s.command(s.nodes[1], "reload")
	s.command(s.nodes[0], "reload")
	s.wantServed(back, recovery, s.nodes, ids)
	s.calm.wantKept(s.nodes[1], ids...)
	s.wantNoReplay(s.calm, ids)
	equal(s.cluster, "mails to users", s.userMail(), 0)
}

// stoppedThenKilled is what a service manager does. The node stays away until its leases have run out, and the other has long been back.
func stoppedThenKilled(s *site) {
	s.shorten()
	s.startLoad()
	victim, survivor := s.nodes[0], s.nodes[1]
	down := s.strike(func() { s.primary.Crash(s.T) })
	s.awaitSaved(victim)
	s.must(victim.Signal(syscall.SIGTERM))
	time.Sleep(scaled(10 * time.Second))
	victim.Kill()

	s.primary.Start(s.T)
	back := time.Now()
	s.wantServed(back, recovery, []*rig.Node{survivor}, s.calmIDs[3:])
	time.Sleep(max(scaled(lease)-time.Since(down), scaled(grace)-time.Since(back)) + quiet)
	s.must(victim.Start())
	s.wantRecovery(time.Now(), recovery)
}

// allNodesEnd kills one node, and lets the other stop by itself. They come back far apart, to a standby that never restarted.
func allNodesEnd(s *site) {
	linger := scaled(45 * time.Second)
	s.shorten()
	s.replicate()
	s.startLoad()
	killed, stopped := s.nodes[0], s.nodes[1]
	s.strike(s.toPrimary.Silence)
	s.awaitSaved(killed)
	killed.Kill()
	s.must(stopped.Signal(syscall.SIGTERM))
	told := time.Now()
	s.await("the node has stopped", func() bool { return !stopped.Running() })
	if took := since(told); took < linger || took > linger+30*time.Second {
		s.Errorf("it stopped after %v, want soon after %v", took, linger)
	}
	s.Logf("stopped %v after SIGTERM", since(told))
	s.must(stopped.Stop())
	equal(s.cluster, "it says what it leaves", strings.Contains(stopped.Log(), "new tokens are waiting in the state folder"), true)

	s.promote()
	s.must(stopped.Start())
	back := time.Now()
	s.wantServed(back, recovery, []*rig.Node{stopped}, s.calmIDs[3:])
	time.Sleep(scaled(grace) + quiet - time.Since(back))
	s.must(killed.Start())
	s.wantRecovery(time.Now(), recovery)
}
