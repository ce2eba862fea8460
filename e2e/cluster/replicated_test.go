//go:build unix

package cluster

import (
	wire "encoding/binary"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

const (
	password = "first-password"
	// recovery is how soon after the database's return every connection must be served again.
	recovery = 15 * time.Second
)

// A site is two nodes whose role has no privilege, on a server that they reach through a proxy.
type site struct {
	*cluster
	primary   *pgtest.Server
	toPrimary *pgtest.Proxy

	standby     *pgtest.Server // if it has been added
	replication *pgtest.Proxy

	// Both providers end a grant on reuse. The tokens of the first last seconds, and are the load. Those of
	// the second last an hour, and are refreshed when the test says so.
	busy, calm       *provider
	busyIDs, calmIDs []string
	stopLoad         func() traffic

	late bool // in serving again
}

func newSite(t *testing.T) *site {
	s := &site{primary: pgtest.NewServer(t)}
	s.primary.AddRole(t, password)
	s.toPrimary = pgtest.NewProxy(t, s.primary.Address())
	s.cluster = newClusterOn(t, pgtest.RoleURL(password, s.toPrimary.Address()))
	s.nodes = s.nodes[:2]
	s.calm = s.strict("calm", sandbox.Options{})
	return s
}

// addStandby adds an asynchronous standby, as the second host of a URL that has no target_session_attrs.
func (s *site) addStandby() {
	s.replication = pgtest.NewProxy(s.T, s.primary.Address())
	s.standby = s.primary.NewStandby(s.T, "standby1", s.replication.Address())
	s.database = pgtest.RoleURL(password, s.toPrimary.Address(), s.standby.Address())
}

func (s *site) makeSynchronous() {
	s.primary.Set(s.T, "synchronous_standby_names", "ANY 1 (standby1, standby2)")
	s.primary.Await(s.T, "count(*) = 1 FROM pg_stat_replication WHERE sync_state = 'quorum'")
}

func (s *site) replicate() {
	s.addStandby()
	s.makeSynchronous()
}

// startLoad starts the nodes, and returns once sweeps and an application keep refreshes flowing.
func (s *site) startLoad() {
	s.busy = s.strict("busy", sandbox.Options{AccessLife: 5 * time.Second, Latency: 400 * time.Millisecond})
	s.start()
	s.calm.prove()
	s.calmIDs, s.busyIDs = s.calm.seed("calm", 6), s.busy.seed("busy", 14)
	s.stopLoad = s.busy.use(s.busyIDs)
	s.busy.awaitRefreshes(s.busyIDs, 1)
}

// strike has trouble begin while each node waits for three answers whose tokens the provider has already replaced.
func (s *site) strike(trouble func()) (at time.Time) {
	s.Helper()
	answers := []func(){s.calm.hold(s.nodes[0], spent, s.calmIDs[:3]...), s.calm.hold(s.nodes[1], spent, s.calmIDs[3:]...)}
	trouble()
	at = time.Now()
	for _, answer := range answers {
		answer()
	}
	return at
}

func (s *site) promote() (back time.Time) {
	s.standby.Promote(s.T)
	return time.Now()
}

// awaitSaved returns once a node knows that the database is away, and has its answers in its state folder.
func (s *site) awaitSaved(n *rig.Node) {
	s.Helper()
	s.awaitHealth(n, http.StatusServiceUnavailable)
	s.await("no answer is on its way", func() bool { return s.busy.Books().InFlight == 0 })
	last := -1
	s.await("the answers are in the state folder", func() bool {
		time.Sleep(time.Second)
		file, _ := os.ReadFile(filepath.Join(n.Dir, "state", "answers.0"))
		entries := 0
		for ; len(file) > 4 && wire.BigEndian.Uint32(file) > 0; entries++ {
			file = file[min(len(file), 4+int(wire.BigEndian.Uint32(file))):]
		}
		settled := entries >= 3 && entries == last
		last = entries
		return settled
	})
}

// serveAll returns once every node is healthy, and the connections have each been refreshed on demand.
func (s *site) serveAll(nodes []*rig.Node, ids []string) {
	s.Helper()
	s.together(len(ids), func(i int) error {
		return rig.Await(patience, func() error {
			_, err := nodes[i%len(nodes)].Refresh(ids[i])
			if code := api.ProblemIn(err).Code; code != "" && code != api.Unavailable {
				return nil // wantNoLoss counts it
			}
			if err != nil {
				time.Sleep(200 * time.Millisecond)
			}
			return err
		})
	})
	for _, n := range nodes {
		s.awaitHealth(n, http.StatusOK)
	}
}

// wantServed counts as late if serveAll ends more than limit after back. The time that the same calls take
// once all is well is allowed on top, since it is the machine's.
func (s *site) wantServed(back time.Time, limit time.Duration, nodes []*rig.Node, ids []string) {
	s.Helper()
	s.serveAll(nodes, ids)
	took, again := since(back), time.Now()
	if took > limit {
		s.serveAll(nodes, ids)
		if usual := since(again); took > limit+usual {
			s.late = true
			s.Logf("LATE: served again after %v, want %v; the calls themselves take %v", took, limit, usual)
		}
	}
	s.Logf("%d connections refreshed and served %v after the return", len(ids), took)
}

// wantRecovery checks that all is served again in time, and that nothing was lost.
func (s *site) wantRecovery(back time.Time, limit time.Duration) {
	s.Helper()
	s.wantServed(back, limit, s.nodes, slices.Concat(s.calmIDs, s.busyIDs))
	s.wantNoLoss()
}

func (s *site) wantNoLoss() {
	s.Helper()
	s.stopLoad()
	for p, ids := range map[*provider][]string{s.calm: s.calmIDs, s.busy: s.busyIDs} {
		s.wantNoReplay(p, ids)
		before := map[string]int{}
		for _, id := range ids {
			before[id] = p.Account(id).Refreshes
		}
		s.await("every stored token has been spent", func() bool {
			left := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return p.Account(id).Refreshes > before[id] })
			s.serveAll(s.nodes, left)
			s.wantNoReplay(p, ids)
			return len(left) == 0
		})
	}
	equal(s.cluster, "mails to users", s.userMail(), 0)
	s.Logf("0 of %d grants lost, in %d refreshes", len(s.calmIDs)+len(s.busyIDs), s.calm.Books().Refreshes+s.busy.Books().Refreshes)
}

func (s *site) wantNoReplay(p *provider, ids []string) {
	s.Helper()
	lost := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return p.Account(id).Alive })
	if replays := p.Books().Replays; len(lost)+replays > 0 {
		s.Fatalf("%d spent tokens were sent again, and %d of %d grants are lost: %v", replays, len(lost), len(ids), lost)
	}
}

// wantNewestServed restarts a node, and checks that no node serves a token from before the failover.
func (s *site) wantNewestServed() {
	s.Helper()
	s.must(s.nodes[0].Stop())
	s.must(s.nodes[0].Start())
	s.awaitHealth(s.nodes[0], http.StatusOK)
	for _, id := range s.calmIDs {
		newest := s.refresh(s.nodes[1], id)
		for _, n := range s.nodes {
			equal(s.cluster, "the token served for "+id+" is the newest", s.token(n, id) == newest, true)
		}
	}
}
