// Package kvtest is the one suite that every backend passes, and the records that their own tests use too.
package kvtest

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keeper/store/internal/check"
	"keeper/store/internal/kv"
)

// Run tests a backend. enter returns a place that has never had a store, and leaves it when the test ends.
func Run(t *testing.T, enter func(*testing.T) kv.Site) {
	for _, c := range []struct {
		name string
		test func(*testing.T, kv.Backend)
	}{
		{"a commit is whole or nothing", commitsAreWhole},
		{"concurrent writers take turns", writersTakeTurns},
		{"the index follows random commits", indexFollowsCommits},
		{"a mark keeps the sealed part", markKeepsSealedPart},
		{"a watch lets one of several commits through", watchAdmitsOne},
		{"a lease hides a record", leaseHides},
		{"a claim takes what still waits, in order", claimTakesWhatWaits},
		{"ranking keeps the best of more than it can hold", rankingKeepsTheBest},
		{"slots are spaced with no burst", slotsAreSpaced},
	} {
		t.Run(c.name, func(t *testing.T) { c.test(t, Create(t, enter(t))) })
	}
	t.Run("a rewrite is whole or nothing", func(t *testing.T) { rewritesAreWhole(t, enter(t)) })
}

// Create makes an empty store at a site, and opens it.
func Create(t testing.TB, site kv.Site) kv.Backend {
	t.Helper()
	_, err := site.Open(t.Context())
	check.Is(t, err, kv.ErrNoStore)
	check.OK(t, site.Create(t.Context(), []kv.Write{{Key: kv.HeaderKey, Value: kv.Header{Format: kv.Format}.Encode()}}))
	return check.Must(site.Open(t.Context()))
}

func stored(t *testing.T, db kv.Backend) []string {
	return check.Must(db.Scan(t.Context(), kv.RecordsOf(kv.LeasedKind), 1000))
}

func commitsAreWhole(t *testing.T, db kv.Backend) {
	Put(t, db, "cb")
	stale := check.Must(Next(db, "cb"))
	check.OK(t, Update(db, "cb"))
	for _, refused := range []kv.Write{stale, New("cb"), {Key: "cc", Expect: stale.Expect}} {
		check.Is(t, db.Commit(t.Context(), []kv.Write{New("ca"), refused}), kv.ErrConflict)
	}
	check.Same(t, "records", stored(t, db), []string{"cb"})
	check.Same(t, "counts", check.Must(db.Tally(t.Context(), kv.Under("B"))), map[string]int{group: 1})

	seen := map[int]string{}
	check.OK(t, db.View(t.Context(), []string{"cz", "cb", "ca"}, func(i int, version int64, value []byte) {
		check.Same(t, "version", version, kv.VersionOf(value))
		seen[i] = string(kv.SealedPart(value))
	}))
	check.Same(t, "seen", seen, map[int]string{1: "body of cb"})
}

// race makes commits at the same time, and returns how many were made. The rest must have conflicted.
func race(t *testing.T, db kv.Backend, writes []kv.Write) int {
	var made atomic.Int64
	var all sync.WaitGroup
	for _, w := range writes {
		all.Go(func() {
			switch err := db.Commit(t.Context(), []kv.Write{w}); {
			case err == nil:
				made.Add(1)
			case !errors.Is(err, kv.ErrConflict):
				t.Error(err)
			}
		})
	}
	all.Wait()
	return int(made.Load())
}

func writersTakeTurns(t *testing.T, db kv.Backend) {
	for _, what := range []string{"creations", "replacements"} {
		var writes []kv.Write
		for range 8 {
			writes = append(writes, check.Must(Next(db, "ca")))
		}
		check.Same(t, what, race(t, db, writes), 1)
	}
}

func watchAdmitsOne(t *testing.T, db kv.Backend) {
	prefix := "K" + kv.Field("") + "token"
	for had := range 5 {
		var writes []kv.Write
		for i := range 8 {
			key := fmt.Sprint("c", had, "-", i)
			w := New(key, kv.Entry(prefix, key))
			w.Watch = kv.Watch{Prefix: prefix, Entries: had}
			writes = append(writes, w)
		}
		check.Same(t, "commits made", race(t, db, writes), 1)
	}
	check.Same(t, "records", len(stored(t, db)), 5)
}

func indexFollowsCommits(t *testing.T, db kv.Backend) {
	random, ctx := rand.New(rand.NewPCG(1, 2)), t.Context()
	prefixes := []string{"D" + kv.Field("a"), "D" + kv.Field("ab"), "E" + kv.Field("") + "\x00", "E" + kv.Field("") + "\xff"}
	model := map[string][]string{}
	for range 60 {
		key := fmt.Sprint("c", random.IntN(12))
		model[key] = nil
		for _, prefix := range prefixes {
			if random.IntN(2) == 0 {
				model[key] = append(model[key], kv.Entry(prefix, key))
			}
		}
		edit := func(w *kv.Write) {
			w.Now = model[key]
			w.Value = kv.Envelope(w.Now, 0)
		}
		if random.IntN(4) == 0 {
			delete(model, key)
			edit = Delete
		}
		check.OK(t, Update(db, key, edit))

		all := slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(model))...)))
		sizes := map[string]int{}
		for _, e := range all {
			sizes[kv.GroupOf(e)]++
		}
		ungrouped := all[len(all)-sizes[""]:]
		delete(sizes, "")
		var paged []string
		check.OK(t, kv.Pages(ctx, db, kv.Span{From: "D", To: "F"}, 7, func(entries []string) (bool, error) {
			paged = append(paged, entries...)
			return true, nil
		}))
		each := check.Must(db.ScanEach(ctx, []kv.Span{kv.Under(prefixes[3]), kv.Under(prefixes[2])}))
		slices.Sort(each)
		check.Same(t, "records", stored(t, db), slices.Sorted(maps.Keys(model)))
		check.Same(t, "entries", paged, all)
		check.Same(t, "entries of several spans", each, ungrouped)
		check.Same(t, "count", check.Must(db.Count(ctx, kv.Under("E"))), len(ungrouped))
		check.Same(t, "tally", check.Must(db.Tally(ctx, kv.Span{From: "D", To: "F"})), sizes)
	}
}

func markKeepsSealedPart(t *testing.T, db kv.Backend) {
	Put(t, db, "ca")
	before := check.Must(Next(db, "ca"))
	check.OK(t, Update(db, "ca", func(w *kv.Write) {
		w.Now = append([]string{kv.MarkKind + "now"}, w.Was...)
		w.Keep = len(kv.SealedPart(w.Value))
		w.Value = kv.Envelope(w.Now, 0)
	}))
	_, value, err := Read(db, "ca")
	check.OK(t, err)
	mark, _ := kv.MarkOf(value)
	check.Same(t, "mark", mark, kv.MarkKind+"now")
	check.Same(t, "sealed part", string(kv.SealedPart(value)), "body of ca")
	check.Same(t, "marks in the index", check.Must(db.Count(t.Context(), kv.Under(kv.MarkKind))), 0)
	check.Is(t, db.Commit(t.Context(), []kv.Write{before}), kv.ErrConflict)

	check.OK(t, Update(db, "ca", Delete))
	Put(t, db, "ca")
	_, marked := kv.MarkOf(check.Must(Next(db, "ca")).Value)
	check.Same(t, "marked once it is made again", marked, false)
}

func leaseHides(t *testing.T, db kv.Backend) {
	Put(t, db, "ca")
	check.Same(t, "first claim", ClaimAll(t, db, time.Hour), []string{"ca"})
	check.OK(t, Update(db, "ca"))
	check.Same(t, "claim while leased", check.Must(db.Claim(t.Context(), []string{workEntry("ca")}, 1, time.Hour)), nil)
	check.Same(t, "waiting while leased", check.Must(db.Waiting(t.Context(), Work, 9)), nil)

	check.OK(t, Update(db, "ca", Release))
	failing := New("ca")
	failing.Lease = time.Hour
	check.Is(t, db.Commit(t.Context(), []kv.Write{failing}), kv.ErrConflict)
	check.Same(t, "waiting after a failed commit", len(check.Must(db.Waiting(t.Context(), Work, 9))), 1)
	check.OK(t, Update(db, "ca", Lease(time.Hour)))
	check.Same(t, "claim after a write took the lease", ClaimAll(t, db, time.Hour), nil)

	check.OK(t, db.Release(t.Context(), "ca"))
	check.Same(t, "claim after release", ClaimAll(t, db, time.Millisecond), []string{"ca"})
	check.Eventually(t, "the lease ends", func() bool { return len(ClaimAll(t, db, time.Hour)) == 1 })
}

func claimTakesWhatWaits(t *testing.T, db kv.Backend) {
	Put(t, db, "ca", "cb", "cc", "cd")
	check.OK(t, Update(db, "cd", Delete))
	offer := []string{workEntry("cd"), workEntry("cc"), workEntry("ca"), workEntry("cb")}
	check.Same(t, "claimed", keysOf(check.Must(db.Claim(t.Context(), offer, 2, time.Hour))), []string{"cc", "ca"})
	check.Same(t, "left", ClaimAll(t, db, time.Hour), []string{"cb"})
}

func rankingKeepsTheBest(t *testing.T, db kv.Backend) {
	var writes []kv.Write
	prefix := kv.WorkIndex + kv.Field("")
	for rank := range 100 {
		key := fmt.Sprintf("c%02d", rank)
		entries := []string{kv.Entry(fmt.Sprintf("%s%02d%0*d", prefix, rank*37%100, kv.StampSize, rank), key)}
		writes = append(writes, kv.Write{Key: key, Value: kv.Envelope(entries, 0), Now: entries})
	}
	check.OK(t, db.Commit(t.Context(), writes))
	check.OK(t, Update(db, "c01", Lease(time.Hour)))
	best := check.Must(db.Ranked(t.Context(), Work, len(prefix)+2, 4))
	check.Same(t, "best", keysOf(best), []string{"c00", "c02", "c03", "c04"})
}

func slotsAreSpaced(t *testing.T, db kv.Backend) {
	var hours []time.Duration
	for _, name := range []string{"a", "a", "b", "a"} {
		hours = append(hours, check.Must(db.Pace(t.Context(), name, time.Hour)).Round(time.Hour)/time.Hour)
	}
	check.Same(t, "waits", hours, []time.Duration{0, 1, 0, 2})
}

func rewritesAreWhole(t *testing.T, site kv.Site) {
	Put(t, Create(t, site), "cold")
	rewrite := func(outcome error) []string {
		check.Is(t, site.Rewrite(t.Context(), func(old, next kv.Backend) error {
			Put(t, next, "cnew")
			check.Same(t, "the old records meanwhile", stored(t, old), []string{"cold"})
			return outcome
		}), outcome)
		db := check.Must(site.Open(t.Context()))
		check.Same(t, "entries", keysOf(check.Must(db.Scan(t.Context(), kv.Under(group), 9))), stored(t, db))
		return stored(t, db)
	}
	check.Same(t, "after a failure", rewrite(errors.New("stopped")), []string{"cold"})
	check.Same(t, "after a success", rewrite(nil), []string{"cnew"})
}
