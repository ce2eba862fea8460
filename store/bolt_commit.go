package store

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"go.etcd.io/bbolt"
)

func (b *bolt) commit(_ context.Context, writes []write) error {
	p := newPending(writes)
	// Leases are taken before the commit and dropped after it, so that Claim never sees a gap.
	settle := b.holdLeases(writes)
	select {
	case b.queue <- p:
		<-p.done
	case <-b.stopping:
		p.outcome = errClosed
	}
	settle(p.outcome == nil)
	return p.outcome
}

// commitQueued puts whatever is waiting into one transaction, so that all share its two syncs.
func (b *bolt) commitQueued() {
	defer close(b.stopped)
	for {
		select {
		case p := <-b.queue:
			b.commitGroup(b.gather(p))
		case <-b.stopping:
			return
		}
	}
}

func (b *bolt) gather(first *pending) []*pending {
	group := []*pending{first}
	for {
		select {
		case p := <-b.queue:
			group = append(group, p)
		default:
			return group
		}
	}
}

func (b *bolt) commitGroup(group []*pending) {
	try := func(upkeep journalUpkeep) error {
		return b.within(true, func(tx *bbolt.Tx) error {
			if err := b.applyGroup(tx, group, upkeep); err != nil {
				return err
			}
			return tx.Commit()
		})
	}
	err := try(emptyJournal)
	// The fault may lie in the moves of earlier commits, which would then fail every later one.
	if err != nil && !errors.Is(err, errConflict) && try(postponeMoves) == nil {
		err = nil
	}
	if err != nil && !errors.Is(err, errConflict) && len(group) > 1 {
		// One may be too large for the disk, or touch a damaged page. It must fail alone.
		b.commitGroup(group[:len(group)/2])
		b.commitGroup(group[len(group)/2:])
		return
	}
	for _, p := range group {
		if err != nil {
			p.outcome = err
		}
		close(p.done)
	}
}

// applyGroup returns errConflict if there is nothing to commit.
func (b *bolt) applyGroup(tx *bbolt.Tx, group []*pending, upkeep journalUpkeep) error {
	b.file.AllocSize = int(min(tx.Size()/16, 16<<20)) // the file grows in proportion
	records, index := tx.Bucket(recordsBucket), tx.Bucket(indexBucket)
	envelopes, err := upgraded(tx)
	if err != nil {
		return err
	}
	var gone, added []string
	outcome := errConflict
	for _, p := range group {
		if p.outcome = checkVersions(records, envelopes, p.writes); p.outcome != nil {
			continue
		}
		if !watchesHold(tx, p.watches, added) {
			p.outcome = errConflict
			continue
		}
		if err := putRecords(records, envelopes, p.writes); err != nil {
			return err
		}
		gone, added, outcome = append(gone, p.gone...), append(added, p.added...), nil
	}
	if outcome != nil {
		return outcome
	}
	// No two of these have written one record, so the order of their moves does not matter.
	moves, gone := takeJournaled(nil, removing, gone)
	moves, added = takeJournaled(moves, adding, added)
	if err := journalMoves(tx, moves, upkeep); err != nil {
		return err
	}
	slices.Sort(added) // bbolt splits no page before the commit, so it is quick only in order
	deltas, err := moveEntries(index, gone, added)
	if err != nil {
		return err
	}
	return addCounts(tx.Bucket(countsBucket), deltas)
}

func checkVersions(records, envelopes *bbolt.Bucket, writes []write) error {
	for _, w := range writes {
		var version int64
		if value := envelopes.Get([]byte(w.key)); value != nil {
			version = versionOf(value)
		} else if value := records.Get([]byte(w.key)); value != nil {
			version = versionOf(value)
		}
		if version != w.expect {
			return errConflict
		}
	}
	return nil
}

func putRecords(records, envelopes *bbolt.Bucket, writes []write) (err error) {
	for _, w := range writes {
		switch key := []byte(w.key); {
		case w.keep > 0:
			err = envelopes.Put(key, w.value)
		case w.value == nil:
			err = errors.Join(envelopes.Delete(key), records.Delete(key))
		default:
			err = errors.Join(envelopes.Delete(key), records.Put(key, w.value))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// moveEntries counts only what it really adds or removes, so the counts always match the index.
func moveEntries(index *bbolt.Bucket, gone, added []string) (deltas map[string]int64, err error) {
	deltas, cursor := map[string]int64{}, index.Cursor()
	for _, e := range gone {
		if has(cursor, []byte(e)) {
			deltas[groupOf(e)]--
			if err := cursor.Delete(); err != nil {
				return nil, err
			}
		}
	}
	for _, e := range added {
		if group := groupOf(e); group != "" && !has(cursor, []byte(e)) {
			deltas[group]++
		}
		if err := index.Put([]byte(e), []byte{}); err != nil {
			return nil, err
		}
	}
	delete(deltas, "")
	return deltas, nil
}

func addCounts(counts *bbolt.Bucket, deltas map[string]int64) (err error) {
	for group, delta := range deltas {
		switch n, _ := binary.Varint(counts.Get([]byte(group))); {
		case delta == 0:
		case n+delta > 0:
			err = counts.Put([]byte(group), binary.AppendVarint(nil, n+delta))
		default:
			err = counts.Delete([]byte(group))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// watchesHold also fails a watch on what an earlier commit of the transaction is adding to.
func watchesHold(tx *bbolt.Tx, watches []watch, added []string) bool {
	if len(watches) == 0 {
		return true
	}
	var moves moveSet
	replay(tx.Bucket(journalBucket), "", &moves)
	added = slices.Sorted(slices.Values(added))
	for _, w := range watches {
		entries := 0
		merge(tx.Bucket(indexBucket).Cursor(), &moves, under(w.prefix), func(string) bool {
			entries++
			return true
		})
		at, _ := slices.BinarySearch(added, w.prefix)
		growing := at < len(added) && strings.HasPrefix(added[at], w.prefix)
		if growing || entries != w.entries {
			return false
		}
	}
	return true
}
