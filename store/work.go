package store

import (
	"context"
	"slices"
	"sync"
	"time"

	"keeper/store/internal/kv"
)

// Queue is one line of connections that wait for a refresh.
type Queue struct {
	Provider string
	Urgent   bool // as Connection.Urgent
}

// Due is a connection's next refresh.
type Due struct {
	ID string
	At time.Time
}

// backlog is the head of a queue in order of rank. Ranking walks all that is due, so a long
// result is kept for a time in proportion to its length, or to that walk. Each entry is checked when it is claimed.
type backlog struct {
	sync.Mutex
	entries []string
	staleAt time.Time
}

const (
	backlogMost  = 1 << 16
	backlogLeast = 256 // a shorter one is ranked at each call
	keepPerEntry = 200 * time.Microsecond
	keepMost     = time.Minute
)

// keepRanking is how long a ranking stands. Claims wait while the next is made, so that may take a fiftieth of the time.
func keepRanking(entries int, took time.Duration) time.Duration {
	switch {
	case entries <= backlogLeast:
		return 0
	case entries < backlogMost:
		return time.Duration(entries) * keepPerEntry
	}
	return min(max(backlogMost*keepPerEntry, 50*took), keepMost)
}

// Claim leases connections whose NextRefreshAt is set and not after before, and that nobody has
// leased, this node included. The nearest Grant.IdleExpiresAt goes first; those with none follow,
// by NextRefreshAt. In a long backlog, one that has just fallen due may wait up to a minute for its rank.
func (s *Store) Claim(ctx context.Context, q Queue, before time.Time, limit int, lease time.Duration) ([]string, error) {
	held, _ := s.backlogs.LoadOrStore(q, new(backlog))
	b := held.(*backlog)
	b.Lock()
	defer b.Unlock()
	if !time.Now().Before(b.staleAt) {
		b.entries = nil
	}
	prefix := q.prefix()
	due := through(prefix, before)
	claimed, err := b.claim(ctx, s.db, due, limit, lease)
	if err == nil && len(claimed) < limit {
		b.staleAt = time.Time{}
		began := time.Now()
		b.entries, err = s.db.Ranked(ctx, due, len(prefix)+kv.StampSize, backlogMost)
		if err == nil {
			b.staleAt = time.Now().Add(keepRanking(len(b.entries), time.Since(began)))
			var more []string
			more, err = b.claim(ctx, s.db, due, limit-len(claimed), lease)
			claimed = append(claimed, more...)
		}
	}
	if len(claimed) > 0 {
		return idsOf(claimed), nil // these are leased, so the caller must have them
	}
	return nil, err
}

// claim leases from the head. It looks further each time, as other nodes may be well ahead.
func (b *backlog) claim(ctx context.Context, db kv.Backend, due kv.Span, limit int, lease time.Duration) (claimed []string, err error) {
	for reach := 2 * min(limit, backlogMost); len(claimed) < limit && len(b.entries) > 0; reach *= 4 {
		passed := min(reach, len(b.entries))
		offer := slices.DeleteFunc(slices.Clone(b.entries[:passed]), func(e string) bool { return e >= due.To })
		got, err := db.Claim(ctx, offer, limit-len(claimed), lease)
		if err != nil {
			return claimed, err
		}
		claimed = append(claimed, got...)
		if len(claimed) == limit {
			passed = slices.Index(b.entries, got[len(got)-1]) + 1
		}
		b.entries = b.entries[passed:]
	}
	return claimed, nil
}

// Release drops this node's lease on a connection, if it has one. While the database is known to be failing
// it fails at once, and leaves the lease to StrayLeases.
func (s *Store) Release(ctx context.Context, id string) error {
	return s.db.Release(ctx, connectionKind+id)
}

// Upcoming returns the unleased connections with the earliest NextRefreshAt, due or not.
func (s *Store) Upcoming(ctx context.Context, q Queue, limit int) ([]Due, error) {
	prefix := q.prefix()
	entries, err := s.db.Waiting(ctx, kv.Under(prefix), max(limit, 0))
	var dues []Due
	for i, id := range idsOf(entries) {
		dues = append(dues, Due{id, timeAt(entries[i], len(prefix))})
	}
	return dues, err
}

// Pace reserves the next of a series of slots that all nodes share, at least interval apart,
// and returns how long there is to wait for it.
func (s *Store) Pace(ctx context.Context, name string, interval time.Duration) (time.Duration, error) {
	return s.db.Pace(ctx, name, interval)
}
