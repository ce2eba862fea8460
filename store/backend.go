package store

import (
	"context"
	"errors"
	"slices"
	"time"
)

// backend is two ordered tables, records and index entries, with leases. It sees no plain text.
type backend interface {
	// view calls see, in any order, for each of keys that exists. value is valid during the call only.
	view(ctx context.Context, keys []string, see func(i int, version int64, value []byte)) error
	// scan returns the first keys of a span, in order.
	scan(ctx context.Context, in span, limit int) ([]string, error)
	// scanEach returns every index entry in any of spans, which are short and do not overlap.
	scanEach(ctx context.Context, spans []span) ([]string, error)
	// count walks a span of the index.
	count(ctx context.Context, in span) (int, error)
	// tally returns the size of each counted group in a span, without walking its entries.
	tally(ctx context.Context, in span) (map[string]int, error)
	// commit makes all of writes, which are sorted by key, or none: errConflict, ErrLeased or a fault.
	commit(ctx context.Context, writes []write) error

	// waiting returns the first unleased entries of a span of the work index, in order.
	waiting(ctx context.Context, in span, limit int) ([]string, error)
	// ranked is waiting, ordered first by the stamp at offset in each entry.
	ranked(ctx context.Context, in span, offset, limit int) ([]string, error)
	// claim leases the first of entries that still exist and are unleased, and returns them in order.
	claim(ctx context.Context, entries []string, limit int, ttl time.Duration) ([]string, error)
	release(ctx context.Context, key string) error

	lock(ctx context.Context, name string, ttl time.Duration) (bool, error)
	unlock(ctx context.Context, name string) error
	pace(ctx context.Context, name string, interval time.Duration) (time.Duration, error)

	close() error
}

var errConflict = errors.New("the record changed meanwhile")

// write replaces one record, if it is still at the version expected.
type write struct {
	key      string
	expect   int64  // 0: absent
	value    []byte // nil: delete
	keep     int    // if positive, value is only an envelope, and the record keeps its sealed part, of this size
	was, now []string

	lease   time.Duration
	release bool
	watch   watch // unless it is zero
}

// A watch makes a commit conflict unless the index has exactly so many entries under a prefix.
// Of two commits that watch one prefix, the second sees what the first has written.
type watch struct {
	prefix  string
	entries int
}

// pending is a commit that waits to be made together with others.
type pending struct {
	writes      []write
	gone, added []string
	watches     []watch
	outcome     error
	done        chan struct{}
}

func newPending(writes []write) *pending {
	p := &pending{writes: writes, done: make(chan struct{})}
	p.gone, p.added = moves(writes)
	for _, w := range writes {
		if w.watch.prefix != "" {
			p.watches = append(p.watches, w.watch)
		}
	}
	return p
}

// moves returns the index entries that writes remove and add, each sorted.
func moves(writes []write) (gone, added []string) {
	for _, w := range writes {
		gone = appendMissing(gone, w.was, w.now)
		added = appendMissing(added, w.now, w.was)
	}
	slices.Sort(gone)
	slices.Sort(added)
	return gone, added
}

func appendMissing(to, entries, from []string) []string {
	for _, e := range entries {
		if !isMark(e) && !slices.Contains(from, e) {
			to = append(to, e)
		}
	}
	return to
}

// span is the keys from one up to, but without, another.
type span struct {
	from, to string
	records  bool // of the records, not the index
}

// under is every index entry that starts with prefix.
func under(prefix string) span {
	end := []byte(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return span{from: prefix, to: string(end)}
}

// recordsOf is every record of a kind.
func recordsOf(kind string) span {
	in := under(kind)
	in.records = true
	return in
}

// after is the part of the span that follows key.
func (in span) after(key string) span {
	in.from = max(in.from, key+"\x00")
	return in
}

// pages passes the keys of a span to each, size at a time, until each returns false.
func pages(ctx context.Context, db backend, in span, size int, each func(keys []string) (bool, error)) error {
	for ctx.Err() == nil {
		keys, err := db.scan(ctx, in, size)
		if err != nil || len(keys) == 0 {
			return err
		}
		in = in.after(keys[len(keys)-1])
		if more, err := each(keys); err != nil || !more || len(keys) < size {
			return err
		}
	}
	return ctx.Err()
}
