package bolt

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"keeper/store/internal/check"
	"keeper/store/internal/kv"
	"keeper/store/internal/kv/kvtest"
)

func enter(t *testing.T) *Site {
	site := check.Must(Enter(filepath.Join(t.TempDir(), "keeper.db"), true))
	t.Cleanup(site.Leave)
	return site
}

func create(t *testing.T) (*Site, *DB) {
	site := enter(t)
	kvtest.Create(t, site)
	return site, site.db
}

func TestTheSuiteOfAllBackends(t *testing.T) {
	kvtest.Run(t, func(t *testing.T) kv.Site { return enter(t) })
}

func outcomesOfOneTransaction(db *DB, writes ...kv.Write) (outcomes []error) {
	var group []*kv.Pending
	for _, w := range writes {
		group = append(group, kv.NewPending([]kv.Write{w}))
	}
	db.commitGroup(group)
	for _, p := range group {
		outcomes = append(outcomes, p.Outcome)
	}
	return outcomes
}

func TestAConflictFailsNoNeighbourInItsGroup(t *testing.T) {
	_, db := create(t)
	first := kvtest.New("ca")
	tooLong := kv.Write{Key: strings.Repeat("c", 1<<16), Value: []byte("bbolt refuses this key")}
	outcomes := outcomesOfOneTransaction(db, first, kvtest.New("ca"), tooLong, kvtest.New("cb"))
	check.Says(t, outcomes[2], "too large")
	check.Same(t, "other outcomes", slices.Delete(outcomes, 2, 3), []error{nil, kv.ErrConflict, nil})
	check.Same(t, "version", check.Must(kvtest.Next(db, "ca")).Expect, kv.VersionOf(first.Value))
}

func TestAWatchSeesTheCommitsBeforeItInItsTransaction(t *testing.T) {
	_, db := create(t)
	watching := kvtest.New("cb", byToken("t", "cb"))
	watching.Watch = kv.Watch{Prefix: tokenPrefix("t")}
	outcomes := outcomesOfOneTransaction(db, kvtest.New("ca", byToken("t", "ca")), watching)
	check.Same(t, "outcomes", outcomes, []error{nil, kv.ErrConflict})
}
