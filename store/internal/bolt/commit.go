package bolt

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"keeper/store/internal/kv"
)

func (b *DB) Commit(_ context.Context, writes []kv.Write) error {
	p := kv.NewPending(writes)
	// Leases are taken before the commit and dropped after it, so that Claim never sees a gap.
	settle := b.holdLeases(writes)
	select {
	case b.queue <- p:
		<-p.Done
	case <-b.stopping:
		p.Outcome = errClosed
	}
	settle(p.Outcome == nil)
	return p.Outcome
}

// commitQueued puts whatever is waiting into one transaction, so that all share its two syncs.
func (b *DB) commitQueued() {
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

func (b *DB) gather(first *kv.Pending) []*kv.Pending {
	group := []*kv.Pending{first}
	for {
		select {
		case p := <-b.queue:
			group = append(group, p)
		default:
			return group
		}
	}
}

func (b *DB) commitGroup(group []*kv.Pending) {
	err := b.write(func(tx *bbolt.Tx) error { return applyGroup(tx, group) })
	if err != nil && !errors.Is(err, kv.ErrConflict) && len(group) > 1 {
		// One may be too large for the disk. It must fail alone.
		b.commitGroup(group[:len(group)/2])
		b.commitGroup(group[len(group)/2:])
		return
	}
	for _, p := range group {
		if err != nil {
			p.Outcome = err
		}
		close(p.Done)
	}
}

// applyGroup returns ErrConflict if there is nothing to commit.
func applyGroup(tx *bbolt.Tx, group []*kv.Pending) error {
	tx.DB().AllocSize = int(min(tx.Size()/16, 16<<20)) // the file grows in proportion
	records, index := tx.Bucket(recordsBucket), tx.Bucket(indexBucket)
	envelopes, err := upgraded(tx)
	if err != nil {
		return err
	}
	var gone, added []string
	outcome := kv.ErrConflict
	for _, p := range group {
		p.Outcome = checkVersions(records, envelopes, p.Writes)
		if p.Outcome != nil {
			continue
		}
		if !watchesHold(index, p.Watches, added) {
			p.Outcome = kv.ErrConflict
			continue
		}
		if err := putRecords(records, envelopes, p.Writes); err != nil {
			return err
		}
		gone = append(gone, p.Gone...)
		added = append(added, p.Added...)
		outcome = nil
	}
	if outcome != nil {
		return outcome
	}
	// No two of these have written one record, so the order of their moves does not matter.
	slices.Sort(added) // bbolt splits no page before the commit, so it is quick only in order
	deltas, err := moveEntries(index, gone, added)
	if err != nil {
		return err
	}
	return addCounts(tx.Bucket(countsBucket), deltas)
}

func checkVersions(records, envelopes *bbolt.Bucket, writes []kv.Write) error {
	for _, w := range writes {
		var version int64
		if value := envelopes.Get([]byte(w.Key)); value != nil {
			version = kv.VersionOf(value)
		} else if value := records.Get([]byte(w.Key)); value != nil {
			version = kv.VersionOf(value)
		}
		if version != w.Expect {
			return kv.ErrConflict
		}
	}
	return nil
}

func putRecords(records, envelopes *bbolt.Bucket, writes []kv.Write) (err error) {
	for _, w := range writes {
		switch key := []byte(w.Key); {
		case w.Keep > 0:
			err = envelopes.Put(key, w.Value)
		case w.Value == nil:
			err = errors.Join(envelopes.Delete(key), records.Delete(key))
		default:
			err = errors.Join(envelopes.Delete(key), records.Put(key, w.Value))
		}
		if err := errors.Join(err, dropSpare(records.Tx(), w.Key)); err != nil {
			return err
		}
	}
	return nil
}

// moveEntries counts only what it really adds or removes, so the counts always match the index.
func moveEntries(index *bbolt.Bucket, gone, added []string) (deltas map[string]int64, err error) {
	deltas = map[string]int64{}
	cursor := index.Cursor()
	for _, e := range gone {
		if has(cursor, []byte(e)) {
			deltas[kv.GroupOf(e)]--
			if err := cursor.Delete(); err != nil {
				return nil, err
			}
		}
	}
	for _, e := range added {
		if group := kv.GroupOf(e); group != "" && !has(cursor, []byte(e)) {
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

// watchesHold also fails a watch on what an earlier commit of the transaction is adding to, which the index does not show yet.
func watchesHold(index *bbolt.Bucket, watches []kv.Watch, added []string) bool {
	if len(watches) == 0 {
		return true
	}
	slices.Sort(added)
	c := index.Cursor()
	for _, w := range watches {
		entries := 0
		walk(c, kv.Under(w.Prefix), func(_, _ []byte) bool {
			entries++
			return true
		})
		at, _ := slices.BinarySearch(added, w.Prefix)
		growing := at < len(added) && strings.HasPrefix(added[at], w.Prefix)
		if growing || entries != w.Entries {
			return false
		}
	}
	return true
}
