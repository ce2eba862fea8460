package kvtest

import (
	"context"
	"slices"
	"testing"
	"time"

	"keeper/store/internal/check"
	"keeper/store/internal/kv"
)

// group is the counted part of the index that each record of New is in.
var group = "B" + kv.Field("all")

// Work is the work index, in which each record of New waits by its key.
var Work = kv.Under(kv.WorkIndex)

func workEntry(key string) string { return kv.Entry(kv.WorkIndex+kv.Field(""), key) }

// New is the first write of a record that can be leased, if its key begins with kv.LeasedKind.
func New(key string, more ...string) kv.Write {
	entries := append([]string{kv.Entry(group, key), workEntry(key)}, more...)
	return kv.Write{Key: key, Value: append(kv.Envelope(entries, 0), "body of "+key...), Now: entries}
}

// Put commits a New record for each of keys.
func Put(t testing.TB, db kv.Backend, keys ...string) {
	t.Helper()
	var writes []kv.Write
	for _, key := range slices.Sorted(slices.Values(keys)) {
		writes = append(writes, New(key))
	}
	check.OK(t, db.Commit(t.Context(), writes))
}

// Read returns a record's version and value, which are zero if it is absent.
func Read(db kv.Backend, key string) (version int64, value []byte, err error) {
	err = db.View(context.Background(), []string{key}, func(_ int, v int64, stored []byte) {
		version = v
		value = slices.Clone(stored)
	})
	return version, value, err
}

// Next is a write that changes nothing of a record but its version. If the record is absent, it makes an empty one.
func Next(db kv.Backend, key string) (kv.Write, error) {
	version, value, err := Read(db, key)
	entries, _ := kv.EntriesOf(value)
	next := append(kv.Envelope(entries, 0), kv.SealedPart(value)...)
	return kv.Write{Key: key, Expect: version, Value: next, Was: entries, Now: entries}, err
}

// Update commits what edits make of Next.
func Update(db kv.Backend, key string, edits ...func(*kv.Write)) error {
	w, err := Next(db, key)
	if err != nil {
		return err
	}
	for _, edit := range edits {
		edit(&w)
	}
	return db.Commit(context.Background(), []kv.Write{w})
}

// Lease is an edit that takes the lease.
func Lease(ttl time.Duration) func(*kv.Write) { return func(w *kv.Write) { w.Lease = ttl } }

// Release is an edit that drops the lease.
func Release(w *kv.Write) { w.Release = true }

// Delete is an edit that deletes the record.
func Delete(w *kv.Write) {
	w.Value = nil
	w.Now = nil
}

// ClaimAll leases every record that is waiting, and returns their keys.
func ClaimAll(t testing.TB, db kv.Backend, ttl time.Duration) []string {
	t.Helper()
	const most = 100
	waiting := check.Must(db.Waiting(t.Context(), Work, most))
	return keysOf(check.Must(db.Claim(t.Context(), waiting, most, ttl)))
}

func keysOf(entries []string) (keys []string) {
	for _, e := range entries {
		keys = append(keys, kv.KeyOf(e))
	}
	return keys
}
