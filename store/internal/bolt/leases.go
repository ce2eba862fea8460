package bolt

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"

	"keeper/store/internal/kv"
)

// holdLeases takes the leases that writes ask for. settle drops those that a commit releases,
// or undoes the taking if it failed.
func (b *DB) holdLeases(writes []kv.Write) (settle func(committed bool)) {
	type taken struct{ before, until time.Time }
	took := map[string]taken{}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, w := range writes {
		if w.Lease > 0 {
			took[w.Key] = taken{b.leases[w.Key], time.Now().Add(w.Lease)}
			b.leases[w.Key] = took[w.Key].until
		}
	}
	return func(committed bool) {
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, w := range writes {
			t, ok := took[w.Key]
			undo := !committed && ok && b.leases[w.Key].Equal(t.until)
			switch {
			case committed && (w.Release || w.Value == nil), undo && t.before.IsZero():
				delete(b.leases, w.Key)
			case undo:
				b.leases[w.Key] = t.before
			}
		}
	}
}

// leased copies the live leases, so that a long walk holds up no commit, and forgets the rest.
func (b *DB) leased() map[string]time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(b.leases, func(_ string, until time.Time) bool { return !until.After(now) })
	return maps.Clone(b.leases)
}

// eachUnleased visits the entries of a span whose records have no lease.
func (b *DB) eachUnleased(in kv.Span, visit func(entry []byte) bool) error {
	leased := b.leased()
	return b.each(indexBucket, in, func(e, _ []byte) bool {
		_, skip := leased[string(kv.KeyOf(e))]
		return skip || visit(e)
	})
}

func (b *DB) Waiting(_ context.Context, in kv.Span, limit int) (entries []string, err error) {
	err = b.eachUnleased(in, func(e []byte) bool {
		entries = append(entries, string(e))
		return len(entries) < limit
	})
	return entries[:min(limit, len(entries))], err
}

// Ranked holds at most twice limit entries, however many are due.
func (b *DB) Ranked(_ context.Context, in kv.Span, offset, limit int) (entries []string, err error) {
	var worst string // once there are enough, a rank that is no better need not be kept
	trim := func() {
		slices.SortFunc(entries, func(x, y string) int {
			if order := strings.Compare(x[offset:offset+kv.StampSize], y[offset:offset+kv.StampSize]); order != 0 {
				return order
			}
			return strings.Compare(x, y)
		})
		if len(entries) > limit {
			entries = entries[:limit]
			worst = entries[limit-1][offset : offset+kv.StampSize]
		}
	}
	err = b.eachUnleased(in, func(e []byte) bool {
		if len(e) > offset+kv.StampSize && (worst == "" || string(e[offset:offset+kv.StampSize]) < worst) {
			entries = append(entries, string(e))
			if len(entries) == 2*limit {
				trim()
			}
		}
		return true
	})
	trim()
	return entries, err
}

func (b *DB) Claim(_ context.Context, entries []string, limit int, ttl time.Duration) ([]string, error) {
	claimed, err := b.lease(entries, limit, ttl)
	if err == nil && len(claimed) > 0 {
		err = b.checkListed(claimed)
	}
	if err != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, e := range claimed {
			delete(b.leases, kv.KeyOf(e))
		}
		return nil, err
	}
	return claimed, nil
}

// checkListed finds an entry that its record does not list. No commit would take it out of the index, so it would be claimed for ever.
func (b *DB) checkListed(entries []string) error {
	f := b.file.Load()
	return f.within(false, func(tx *bbolt.Tx) error {
		records, envelopes := tx.Bucket(recordsBucket), tx.Bucket(envelopesBucket)
		for _, e := range entries {
			key := []byte(kv.KeyOf(e))
			value := withEnvelope(envelopes, key, records.Get(key))
			listed, whole := kv.EntriesOf(value)
			disowned := value == nil || whole && !slices.Contains(listed, e)
			if disowned && has(tx.Bucket(indexBucket).Cursor(), []byte(e)) {
				return f.damaged("its index does not match its records")
			}
		}
		return nil
	})
}

func (b *DB) lease(entries []string, limit int, ttl time.Duration) (claimed []string, err error) {
	// The lock comes before the snapshot, which so includes every commit that has released a lease.
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	err = b.read(indexBucket, func(index *bbolt.Bucket) {
		c := index.Cursor()
		for _, e := range entries {
			if key := kv.KeyOf(e); len(claimed) < limit && !b.leases[key].After(now) && has(c, []byte(e)) {
				b.leases[key] = now.Add(ttl)
				claimed = append(claimed, e)
			}
		}
	})
	return claimed, err
}

func (b *DB) Release(_ context.Context, key string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.leases, key)
	return nil
}

func (b *DB) Pace(_ context.Context, name string, interval time.Duration) (time.Duration, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	wait := max(0, b.slots[name].Add(interval).Sub(now))
	b.slots[name] = now.Add(wait)
	return wait, nil
}
