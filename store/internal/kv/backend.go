// Package kv is what the store asks of a backend, and the little of the stored format that a backend has to know.
// Package kvtest holds every backend to it.
package kv

import (
	"context"
	"io"
	"time"
)

// Backend is two ordered tables, records and index entries, with leases. It sees no plain text.
type Backend interface {
	// View calls see, in any order, for each of keys that exists. value is valid during the call only.
	View(ctx context.Context, keys []string, see func(i int, version int64, value []byte)) error
	// Scan returns the first keys of a span, in order.
	Scan(ctx context.Context, in Span, limit int) ([]string, error)
	// ScanEach returns every index entry in any of spans, which are short and do not overlap.
	ScanEach(ctx context.Context, spans []Span) ([]string, error)
	// Count walks a span of the index.
	Count(ctx context.Context, in Span) (int, error)
	// Tally returns the size of each counted group in a span, without walking its entries.
	Tally(ctx context.Context, in Span) (map[string]int, error)
	// Commit makes all of writes, which are sorted by key, or none: ErrConflict, ErrLeased or a fault.
	Commit(ctx context.Context, writes []Write) error

	// Waiting returns the first unleased entries of a span of the work index, in order.
	Waiting(ctx context.Context, in Span, limit int) ([]string, error)
	// Ranked is Waiting, ordered first by the stamp at offset in each entry.
	Ranked(ctx context.Context, in Span, offset, limit int) ([]string, error)
	// Claim leases the first of entries that still exist and are unleased, and returns them in order.
	Claim(ctx context.Context, entries []string, limit int, ttl time.Duration) ([]string, error)
	// Release drops this node's lease on a record, if it has one.
	Release(ctx context.Context, key string) error

	// Pace reserves the next of a series of slots, at least interval apart, and returns the wait for it.
	Pace(ctx context.Context, name string, interval time.Duration) (time.Duration, error)

	// Backup writes the backend at one moment, as a bbolt file. One that is not such a file, or not a sound one, has rebuild make it.
	Backup(ctx context.Context, w io.Writer, rebuild Rebuilder) error

	Tuning() Tuning
	// ReadBudget is how many records one call may look through without keeping its caller waiting long.
	ReadBudget() int

	Close() error
}

// A Rebuilder makes a backup that can be restored, whatever state the backend is in.
type Rebuilder struct {
	// Restorable reports whether a record may go into a backup as it is.
	Restorable func(key string, value []byte) bool
	// Build writes a new bbolt file at path, with the records of a backend that does not change meanwhile.
	Build func(frozen Backend, path string) error
}

// Site is the place of a store, held against maintenance by others, whether or not a store is there.
type Site interface {
	// Open returns ErrNoStore if there has never been one. Closing the backend leaves the site.
	Open(ctx context.Context) (Backend, error)
	// Create makes the first records, unless another node just has.
	Create(ctx context.Context, first []Write) error
	// Replace puts what fill writes in the place of what is there, wholly or not at all.
	Replace(ctx context.Context, fill func(Backend) error) error
	// Rewrite is Replace, for a fill that reads the records of the open store.
	Rewrite(ctx context.Context, fill func(old, next Backend) error) error
	Leave()
}

// Tuning is what suits a kind of store.
type Tuning struct {
	// Poll is how often to look for work that another node has left undone. It is zero with no other nodes.
	Poll time.Duration
	// Failover is how long the store may be away before that is worth an alert.
	Failover time.Duration
	// Linger is how long a node that is told to stop goes on trying to store the answers that it has saved in its state folder.
	Linger time.Duration
	// Hang is how long a commit may take before its answer is saved there.
	Hang time.Duration
	// Absence is how long another node may be away and still be counted on. It is zero with no other nodes.
	Absence time.Duration
	// LeaseAhead is how many leases may be taken ahead of their use, for each one in use. Among
	// nodes none may: a lease must not run down in a queue.
	LeaseAhead float64
	// BusyWriters is how many background writes may share a commit while callers are waiting for commits too.
	BusyWriters int
	// Announce is how often a node announces itself and looks for hazards. Zero means never.
	Announce time.Duration
}
