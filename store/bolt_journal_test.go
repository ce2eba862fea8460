package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// journalState is how many moves of each kind the journal holds, and how often it has been sorted.
type journalState struct{ sorted, recent, sortings int }

func journalOf(t *testing.T, s *Store) (j journalState) {
	t.Helper()
	ok(t, s.db.(*bolt).read(journalBucket, func(journal *bbolt.Bucket) {
		j.sortings = int(journal.Sequence())
		ok(t, journal.ForEach(func(k, value []byte) error {
			count := &j.recent
			if k[0] == sortedMoves[0] {
				count = &j.sorted
			}
			eachMove(value, func(string, bool) { *count++ })
			return nil
		}))
	}))
	return j
}

// rotateUntilSorted gives a connection new tokens until the journal has been sorted once more.
func rotateUntilSorted(t *testing.T, s *Store, id string) {
	t.Helper()
	for n, before := 0, journalOf(t, s).sortings; journalOf(t, s).sortings == before; n++ {
		put(t, s, holding(id, secret.Value(fmt.Sprint(id, before, "/", n)), "first"))
	}
}

func TestTheIndexReadsTheSameWhereverItsMovesAre(t *testing.T) {
	o, random := fileOptions(t), rand.New(rand.NewPCG(3, 4))
	s, held := open(t, o), map[string]*connection.Connection{}
	var readWhileSettling, longest int
	for range 1500 {
		ids := map[string]bool{}
		for range 1 + random.IntN(8) {
			ids[fmt.Sprint(random.IntN(150))] = true
		}
		sorted := slices.Sorted(maps.Keys(ids))
		for _, id := range sorted {
			if delete(held, id); random.IntN(5) > 0 { // few values, so that an entry often comes back after it has gone
				c := holding(id, secret.Value(fmt.Sprint(random.IntN(3))), "first")
				c.Email, c.BackupEmail = fmt.Sprint(random.IntN(3), "@example.com"), fmt.Sprint(random.IntN(2), "@example.com")
				c.Account.ID, held[id] = fmt.Sprint(random.IntN(3)), c
			}
		}
		ok(t, s.UpdateMany(t.Context(), sorted, func(i int, e *Edit) error { e.Connection = held[sorted[i]]; return nil }))
		j := journalOf(t, s)
		longest = max(longest, j.sorted+j.recent)
		if random.IntN(100) == 0 {
			ok(t, s.Close())
			s = open(t, o)
		}
		if random.IntN(4) > 0 {
			continue // a read may have missed many commits, and sortings
		}
		if j.sorted > 0 && j.recent > 0 {
			readWhileSettling++
		}
		var want, got []string
		for _, c := range held {
			want = append(want, s.key.entries(c)...)
		}
		slices.Sort(want)
		ok(t, pages(t.Context(), s.db, span{from: "A", to: "Z"}, 1+random.IntN(50), func(entries []string) (bool, error) {
			got = append(got, entries...)
			return true, nil
		}))
		if !slices.Equal(got, want) {
			t.Fatalf("the index has %d entries that are not the %d of the records; the journal is %+v", len(got), len(want), j)
		}
		same(t, "count", must(s.db.count(t.Context(), under(byBackup))), len(held))
	}
	if j := journalOf(t, s); j.sortings < 10 || readWhileSettling < 10 {
		t.Errorf("only %d sortings, and %d reads while moves were settling", j.sortings, readWhileSettling)
	}
	if limit := int(journalLimit(must(os.Stat(o.Path)).Size())); longest > 3*limit/2 {
		t.Errorf("the journal grew to %d moves, with a limit of %d", longest, limit)
	}
}

func TestOnlyAReadByHashKeepsTheJournalInMemoryAndOnlyForAWhile(t *testing.T) {
	o := fileOptions(t)
	synctest.Test(t, func(t *testing.T) {
		s := open(t, o)
		inMemory := func() bool {
			overlay := &s.db.(*bolt).overlay
			overlay.mu.Lock()
			defer overlay.mu.Unlock()
			return overlay.moves != nil
		}
		put(t, s, holding("a", "a2", "a1"))
		must(s.List(t.Context(), Filter{Provider: "books"}))
		must(s.EndingSoon(t.Context(), 1))
		same(t, "after other reads", inMemory(), false)
		same(t, "owners", ownersOf(t, s, "a2"), []string{"a"})
		same(t, "after a look-up", inMemory(), true)
		time.Sleep(overlayLife)
		synctest.Wait()
		same(t, "later", inMemory(), false)
		same(t, "owners, read again", ownersOf(t, s, "a2"), []string{"a"})
	})
}

func TestADamagedJournalValueStopsNoCommit(t *testing.T) {
	s := open(t, fileOptions(t))
	put(t, s, holding("a", "a2", "a1"))
	ok(t, s.db.(*bolt).file.Update(func(tx *bbolt.Tx) error {
		return tx.Bucket(journalBucket).Put([]byte(sortedMoves+"junk"), []byte("\x00\x00\x00\x01+\x00\x03+B?\xff\xff+"))
	}))
	rotateUntilSorted(t, s, "b")
	rotateUntilSorted(t, s, "b")
	same(t, "owners", ownersOf(t, s, "a2"), []string{"a"})
	same(t, "counts", must(s.Counts(t.Context())), map[string]map[connection.Status]int{"books": {connection.Active: 2}})
}

func TestAFileWithEnvelopesButNoJournalTakesWrites(t *testing.T) {
	s := open(t, fileOptions(t))
	ok(t, s.db.(*bolt).file.Update(func(tx *bbolt.Tx) error { return tx.DeleteBucket(journalBucket) }))
	put(t, s, holding("a", "a2", "a1"))
	same(t, "owners", ownersOf(t, s, "a2"), []string{"a"})
}

func TestMovesForADamagedPageOfTheIndexHoldUpNoCommitAndNoOtherMove(t *testing.T) {
	o := fileOptions(t)
	s := open(t, o)
	all := samples(2000)
	readdress := func(round int) {
		for i, c := range all {
			c.Email = fmt.Sprint(round, "-", i, "@example.com")
		}
		for some := range slices.Chunk(all, 20) {
			put(t, s, some...)
		}
	}
	readdress(0)
	rotateUntilSorted(t, s, "x")
	rotateUntilSorted(t, s, "x")

	db, file := s.db.(*bolt), must(os.OpenFile(o.Path, os.O_RDWR, 0))
	defer func() { ok(t, file.Close()) }()
	var victim []byte
	ok(t, db.read(indexBucket, func(index *bbolt.Bucket) {
		k, _ := index.Cursor().Seek([]byte(ungrouped(byEmail, "\x80")))
		victim = slices.Clone(k)
	}))
	const leaf = 2
	size, content, lost := db.file.Info().PageSize, must(os.ReadFile(o.Path)), map[int64][]byte{}
	for at := 0; at < len(content); at += size {
		page := content[at : at+size]
		if binary.NativeEndian.Uint16(page[pageFlags:]) == leaf && bytes.Contains(page, append(victim, byEmail...)) && !bytes.Contains(page, []byte(adding+string(victim))) {
			lost[int64(at)] = page
			must(file.WriteAt(make([]byte, size), int64(at)))
		}
	}
	_, err := db.count(t.Context(), under(byEmail))
	says(t, err, "damaged")

	for round := 1; round <= 3; round++ {
		readdress(round)
	}
	rotateUntilSorted(t, s, "x")
	rotateUntilSorted(t, s, "x")
	if j, limit := journalOf(t, s), int(journalLimit(must(file.Stat()).Size())); j.sorted > 3*limit/2 {
		t.Errorf("the journal has grown to %+v, with a limit of %d", j, limit)
	}
	for at, page := range lost { // a fault that passes must leave no move undone
		if now := make([]byte, size); must(file.ReadAt(now, at)) == size && bytes.Equal(now, make([]byte, size)) {
			must(file.WriteAt(page, at))
		}
	}
	same(t, "addresses", must(db.count(t.Context(), under(byEmail))), len(all)+1)
	for _, c := range all {
		same(t, c.Email, ids(must(s.List(t.Context(), Filter{Email: c.Email})).Connections), []string{c.ID})
	}
}
