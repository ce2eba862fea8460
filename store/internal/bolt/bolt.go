// Package bolt is the backend in one bbolt file, for a single process.
package bolt

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"keeper/internal/base/timescale"
	"keeper/store/internal/kv"
)

var (
	recordsBucket = []byte("records")
	indexBucket   = []byte("index")
	countsBucket  = []byte("counts")
	// envelopesBucket has the envelope of each record that is marked as in flight, which stands in for the one that the
	// record is stored with. These few pages are written in place of a page of records for each refresh.
	envelopesBucket = []byte("envelopes")
	buckets         = [][]byte{recordsBucket, indexBucket, countsBucket, envelopesBucket}

	errClosed = errors.New("the store is closed")
)

// DB is the backend of a single process, so its leases and slots are in memory.
type DB struct {
	file *bbolt.DB
	path string

	queue    chan *kv.Pending
	stopping chan struct{}
	stopped  chan struct{}
	stop     func() error // closes the file
	siteLock *os.File     // held until Close, if it was opened at a Site

	beginning sync.Mutex
	wedged    bool

	journal journal

	mu     sync.Mutex
	leases map[string]time.Time // by record key
	slots  map[string]time.Time // the last slot given out
}

func newBolt(file *bbolt.DB) *DB {
	b := &DB{
		file: file, path: file.Path(),
		queue: make(chan *kv.Pending), stopping: make(chan struct{}), stopped: make(chan struct{}),
		leases: map[string]time.Time{}, slots: map[string]time.Time{},
	}
	b.stop = sync.OnceValue(func() error {
		close(b.stopping)
		<-b.stopped
		if err := b.within(false, func(*bbolt.Tx) error { return nil }); err != nil {
			return err // Close would wait for ever
		}
		return file.Close()
	})
	go b.commitQueued()
	return b
}

func (b *DB) Close() error {
	if b.siteLock != nil {
		defer unlockFile(b.siteLock)
	}
	return b.stop()
}

func (b *DB) Tuning() kv.Tuning {
	return kv.Tuning{Hang: timescale.Of(2 * time.Second), LeaseAhead: 1, BusyWriters: 12}
}

func (b *DB) ReadBudget() int { return 100_000 }

// write commits what change does.
func (b *DB) write(change func(*bbolt.Tx) error) error {
	return b.within(true, func(tx *bbolt.Tx) error {
		if err := change(tx); err != nil {
			return err
		}
		return tx.Commit()
	})
}

// guard turns the panics and memory faults that bbolt meets in a damaged file into errors.
func guard(path string, use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = kv.Damaged(path, "a page is unreadable") // the fault itself may quote the file
		}
	}()
	return use()
}

// within runs use in a transaction, which is rolled back unless use commits it. bbolt's own Update
// reads the file again to roll back after a panic, and keeps its lock for ever if that panics too.
func (b *DB) within(writable bool, use func(*bbolt.Tx) error) error {
	return guard(b.path, func() error {
		tx, err := b.begin(writable)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		return use(tx)
	})
}

// begin panics, with bbolt's locks held, if the start of the file was destroyed while it was open.
// From then on it fails instead of waiting for them.
func (b *DB) begin(writable bool) (*bbolt.Tx, error) {
	b.beginning.Lock()
	defer b.beginning.Unlock()
	if b.wedged {
		return nil, kv.Damaged(b.path, "it was overwritten while in use")
	}
	b.wedged = true
	tx, err := b.file.Begin(writable)
	b.wedged = false
	return tx, err
}

func (b *DB) read(bucket []byte, use func(*bbolt.Bucket)) error {
	return b.within(false, func(tx *bbolt.Tx) error {
		use(tx.Bucket(bucket))
		return nil
	})
}

func (b *DB) View(_ context.Context, keys []string, see func(int, int64, []byte)) error {
	return b.read(recordsBucket, func(records *bbolt.Bucket) {
		c, envelopes := records.Cursor(), records.Tx().Bucket(envelopesBucket)
		var k, value []byte
		for i, key := range keys {
			if k != nil { // the keys of a scan come in order, and a step is cheaper than a seek
				k, value = c.Next()
			}
			if string(k) != key {
				k, value = c.Seek([]byte(key))
			}
			if string(k) == key && k != nil {
				value := withEnvelope(envelopes, k, value)
				see(i, kv.VersionOf(value), value)
			}
		}
	})
}

// withEnvelope is a stored value as it now stands. A file of format 1 has no envelopes.
func withEnvelope(envelopes *bbolt.Bucket, key, value []byte) []byte {
	if envelopes != nil && value != nil {
		if marked := envelopes.Get(key); marked != nil {
			return slices.Concat(marked, kv.SealedPart(value))
		}
	}
	return value
}

// each visits a span of a bucket until visit returns false.
func (b *DB) each(bucket []byte, in kv.Span, visit func(k, v []byte) bool) error {
	return b.read(bucket, func(bucket *bbolt.Bucket) { walk(bucket.Cursor(), in, visit) })
}

func walk(c *bbolt.Cursor, in kv.Span, visit func(k, v []byte) bool) {
	k, v := c.Seek([]byte(in.From))
	for k != nil && string(k) < in.To && visit(k, v) {
		k, v = c.Next()
	}
}

// eachEntry visits spans of the index, each until visit returns false. All are read at one moment.
func (b *DB) eachEntry(spans []kv.Span, visit func(entry []byte) bool) error {
	if slices.ContainsFunc(spans, wasJournaled) {
		if err := b.drainJournal(); err != nil {
			return err
		}
	}
	return b.read(indexBucket, func(index *bbolt.Bucket) {
		c := index.Cursor()
		for _, in := range spans {
			walk(c, in, func(entry, _ []byte) bool { return visit(entry) })
		}
	})
}

func (b *DB) Scan(_ context.Context, in kv.Span, limit int) (keys []string, err error) {
	keep := func(key []byte) bool {
		if len(keys) < limit {
			keys = append(keys, string(key))
		}
		return len(keys) < limit
	}
	if in.Records {
		err = b.each(recordsBucket, in, func(k, _ []byte) bool { return keep(k) })
	} else {
		err = b.eachEntry([]kv.Span{in}, keep)
	}
	return keys, err
}

func (b *DB) ScanEach(_ context.Context, spans []kv.Span) (entries []string, err error) {
	err = b.eachEntry(spans, func(e []byte) bool {
		entries = append(entries, string(e))
		return true
	})
	return entries, err
}

func (b *DB) Count(_ context.Context, in kv.Span) (n int, err error) {
	err = b.eachEntry([]kv.Span{in}, func([]byte) bool {
		n++
		return true
	})
	return n, err
}

func (b *DB) Tally(_ context.Context, in kv.Span) (map[string]int, error) {
	sizes := map[string]int{}
	err := b.each(countsBucket, in, func(group, size []byte) bool {
		n, _ := binary.Varint(size)
		sizes[string(group)] = int(n)
		return true
	})
	return sizes, err
}

func has(c *bbolt.Cursor, key []byte) bool {
	k, _ := c.Seek(key)
	return k != nil && string(k) == string(key)
}
