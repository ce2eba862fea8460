package bolt

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"keeper/store/internal/kv"
)

// An earlier release kept recent changes to some indexes in a journal, and read them over the index.
// This one moves them into the index, and deletes the journal.
var journalBucket = []byte("journal")

const (
	// journaled is the indexes whose changes went through the journal. None of them is counted.
	journaled = "CEKN"
	// drainBatch bounds the pages of one transaction: the entries lie all over the index.
	drainBatch = 2000
)

// journal is whether the file still has one.
type journal struct {
	left     atomic.Bool
	draining sync.Mutex
}

func isJournaled(entry string) bool { return strings.Contains(journaled, entry[:1]) }

// wasJournaled reports whether a span lies within an index that the journal may have changes for.
func wasJournaled(in kv.Span) bool { return isJournaled(in.From) && in.To <= kv.Under(in.From[:1]).To }

// drainJournal is tried when the file is opened. If that fails, as on a full disk, only look-ups in
// the journaled indexes wait for it. Commits need not: each entry is settled by its record as that then is, and not by
// what the journal says. For the same reason it can be stopped anywhere, and begun again.
func (b *DB) drainJournal() error {
	if !b.journal.left.Load() {
		return nil
	}
	b.journal.draining.Lock()
	defer b.journal.draining.Unlock()
	if err := b.settleJournal(); errors.Is(err, kv.ErrDamaged) {
		return err
	} else if err != nil {
		return fmt.Errorf("cannot move the journal of an earlier release into the index of %s (%w): make room on its disk", b.path, err)
	}
	b.journal.left.Store(false)
	return nil
}

func (b *DB) settleJournal() error {
	var entries []string
	var found bool
	err := b.read(journalBucket, func(journal *bbolt.Bucket) {
		found = journal != nil
		if found {
			entries = journalEntries(journal)
		}
	})
	if err != nil || !found {
		return err
	}
	for batch := range slices.Chunk(entries, drainBatch) {
		if err := b.write(func(tx *bbolt.Tx) error { return settleEntries(tx, batch) }); err != nil {
			return err
		}
	}
	return b.write(func(tx *bbolt.Tx) error { return tx.DeleteBucket(journalBucket) })
}

// journalEntries returns the entries that a journal names, in order. Each of its values is some fields: a sign, and an entry.
func journalEntries(journal *bbolt.Bucket) (entries []string) {
	c := journal.Cursor()
	for k, value := c.First(); k != nil; k, value = c.Next() {
		for rest := string(value); rest != ""; {
			var move string
			move, rest = kv.CutField(rest)
			if len(move) > 1 && isJournaled(move[1:]) {
				entries = append(entries, move[1:])
			}
		}
	}
	slices.Sort(entries)
	return slices.Compact(entries)
}

// settleEntries leaves in the index those of entries that their records list, and no others of them.
func settleEntries(tx *bbolt.Tx, entries []string) error {
	records := tx.Bucket(recordsBucket)
	var gone, added []string
	for _, e := range entries {
		listed, _ := kv.EntriesOf(records.Get([]byte(kv.KeyOf(e)))) // a mark's envelope differs in none of these
		if slices.Contains(listed, e) {
			added = append(added, e)
		} else {
			gone = append(gone, e)
		}
	}
	_, err := moveEntries(tx.Bucket(indexBucket), gone, added)
	return err
}
