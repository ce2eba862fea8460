package kv

import (
	"slices"
	"time"
)

// Write replaces one record, if it is still at the version expected.
type Write struct {
	Key      string
	Expect   int64    // 0: absent
	Value    []byte   // nil: delete
	Keep     int      // if positive, Value is only an envelope, and the record keeps its sealed part, of this size
	Was, Now []string // its index entries before and after

	Lease   time.Duration // if positive, the lease is taken or renewed
	Release bool          // this node's lease is dropped
	Watch   Watch         // unless it is zero
}

// A Watch makes a commit conflict unless the index has exactly so many entries under a prefix.
// Of two commits that watch one prefix, the second sees what the first has written.
type Watch struct {
	Prefix  string
	Entries int
}

// Pending is a commit that waits to be made together with others.
type Pending struct {
	Writes      []Write
	Gone, Added []string
	Watches     []Watch
	Outcome     error
	Done        chan struct{}
}

// NewPending works out what a commit of writes does to the index.
func NewPending(writes []Write) *Pending {
	p := &Pending{Writes: writes, Done: make(chan struct{})}
	p.Gone, p.Added = moves(writes)
	for _, w := range writes {
		if w.Watch.Prefix != "" {
			p.Watches = append(p.Watches, w.Watch)
		}
	}
	return p
}

// moves returns the index entries that writes remove and add, each sorted.
func moves(writes []Write) (gone, added []string) {
	for _, w := range writes {
		gone = appendMissing(gone, w.Was, w.Now)
		added = appendMissing(added, w.Now, w.Was)
	}
	slices.Sort(gone)
	slices.Sort(added)
	return gone, added
}

func appendMissing(to, entries, from []string) []string {
	for _, e := range entries {
		if !IsMark(e) && !slices.Contains(from, e) {
			to = append(to, e)
		}
	}
	return to
}
