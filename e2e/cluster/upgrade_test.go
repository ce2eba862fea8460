//go:build unix

package cluster

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/pgtest"
	"keeper/internal/testing/rig"
)

// read returns each value in the API's replies at the given paths, by its place there.
func (c *cluster) read(n *rig.Node, paths ...string) map[string]string {
	c.Helper()
	values := map[string]string{}
	var walk func(place string, v any)
	walk = func(place string, v any) {
		switch v := v.(type) {
		case map[string]any:
			for key, inner := range v {
				walk(place+"."+key, inner)
			}
		case []any:
			for i, inner := range v {
				walk(fmt.Sprint(place, ".", i), inner)
			}
		default:
			values[place] = fmt.Sprint(v)
		}
	}
	for _, path := range paths {
		status, body, err := n.Do(c.Context(), http.MethodGet, path, nil)
		c.must(err)
		equal(c, "the status of "+path, status, http.StatusOK)
		var reply any
		c.must(json.Unmarshal(body, &reply))
		walk(path, reply)
	}
	return values
}

func TestAnUpgradeNodeByNodeNeverLetsTwoReleasesWrite(t *testing.T) {
	t.Parallel()
	const advice = "nodes of an earlier release are using this database"
	s := newSite(t)
	released, err := rig.BuildReleased(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	first, last := s.nodes[0], s.nodes[1]
	first.Binary, last.Binary = released, released
	s.start()
	s.calm.prove()
	ids := s.calm.seed("a", 3)
	s.calm.wantKept(first, ids...)

	// The old release also leaves a connection that nothing touches, a link that is out, and a mail that it could not send.
	idle := s.calm.seed("idle", 1)[0]
	s.calm.wantKept(first, idle)
	s.inbox.Down()
	link := s.invite(first, s.calm, "invited", true)
	paths := []string{rig.Path(idle), rig.Path(idle) + "/events", rig.Path(idle) + "/token"}
	before := s.read(first, paths...)
	schema := func() string { return s.primary.SQL(t, pgtest.Role, `SELECT max(version) FROM keeper_schema`) }

	// The upgraded node waits and says why, while the other does all the work.
	s.must(first.Stop())
	first.Binary = binary
	equal(s.cluster, "check says what to do", strings.Contains(s.command(first, "check"), advice), true)
	s.must(first.Start())
	s.awaitHealth(first, http.StatusServiceUnavailable)
	s.await("the log says what to do", func() bool { return strings.Contains(first.Log(), advice) })
	s.calm.wantKept(last, ids...)
	equal(s.cluster, "the schema while an old node runs", schema(), "1")

	// The old node is cut off with an answer in hand, so the new one takes it for stopped.
	resume := s.pause(last, s.calm.hold(last, spent, ids[0]))
	s.primary.SQL(t, pgtest.Role, `SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = 'keeper' AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = hashtext('public')::oid AND mode = 'ShareLock')`)
	s.awaitHealth(first, http.StatusOK)
	_, err = rig.Call[api.Connection](first, http.MethodPut, rig.Path(ids[1]), map[string]string{"label": "Warsaw fleet"})
	s.must(err)
	resume()

	// It stores that answer, and can write nothing else.
	s.await("the old node is told", func() bool { return strings.Contains(last.Log(), "a newer keeper has upgraded this store") })
	s.wantUnavailable(last, ids[1])
	s.must(last.Stop())
	s.wantRefusal(last, "run a newer keeper", "run")
	labelled, err := first.Connection(ids[1])
	s.must(err)
	equal(s.cluster, "a field that the old node does not know", labelled.Label, "Warsaw fleet")

	last.Binary = binary
	s.must(s.inbox.Up())
	s.must(last.Start())
	equal(s.cluster, "the schema is still the first", schema() == "1", false)
	after := s.read(last, paths...)
	for place, was := range before {
		if is := after[place]; is != was && !strings.HasSuffix(place, ".expires_in") { // which counts down
			t.Errorf("%s was %s, and is now %s", place, was, is)
		}
	}
	s.await("the queued mail arrives", func() bool { return s.mailTo("invited") > 0 })
	_, err = sandbox.NewBrowser(nil).Consent(link, "invited")
	s.must(err)
	ids = append(ids, idle, "invited")
	s.calm.wantKept(last, ids...)
	s.wantNoReplay(s.calm, ids)
	t.Logf("%d values compared", len(before))
}
