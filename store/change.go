package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// stored is what a write must know of the record that it replaces.
type stored struct {
	key        string
	version    int64 // 0: absent
	entries    []string
	sealedSize int
	unreadable bool
}

func (r stored) exists() bool { return r.version != 0 }

// loadAll reads records in order to replace them. It calls decode, unless that is nil, for each that exists.
func (s *Store) loadAll(ctx context.Context, keys []string, decode func(i int, value []byte) bool) ([]stored, error) {
	all := make([]stored, len(keys))
	for i, key := range keys {
		all[i].key = key
	}
	lost := map[string]*stored{}
	err := s.db.view(ctx, keys, func(i int, version int64, value []byte) {
		r := &all[i]
		r.version, r.sealedSize, r.unreadable = version, len(sealedPart(value)), decode != nil && !decode(i, value)
		var ok bool
		if r.entries, ok = entriesOf(value); !ok {
			lost[r.key] = r
		}
	})
	if err != nil || len(lost) == 0 {
		return all, err
	}
	// The list of entries is itself damaged, so only the index knows them.
	return all, pages(ctx, s.db, span{from: "A", to: "Z"}, 10_000, func(entries []string) (bool, error) {
		for _, e := range entries {
			if r := lost[keyOf(e)]; r != nil {
				r.entries = append(r.entries, e)
			}
		}
		return true, nil
	})
}

// load is loadAll for one record, which is decoded unless record is nil.
func (s *Store) load(ctx context.Context, key string, record any) (stored, error) {
	all, err := s.loadAll(ctx, []string{key}, func(_ int, value []byte) bool {
		return record == nil || s.key.decode(key, value, record)
	})
	return all[0], err
}

// read decodes one record, or returns ErrNotFound or ErrUnreadable.
func (s *Store) read(ctx context.Context, key string, record any) error {
	outcome := ErrNotFound
	err := s.db.view(ctx, []string{key}, func(_ int, _ int64, value []byte) {
		if outcome = nil; !s.key.decode(key, value, record) {
			outcome = ErrUnreadable
		}
	})
	if err != nil {
		return err
	}
	return outcome
}

// readAll decodes records. One that is absent or damaged is nil; the places of the damaged are returned.
func readAll[T any](ctx context.Context, s *Store, keys []string) (records []*T, damaged []int, err error) {
	if len(keys) == 0 {
		return nil, nil, nil
	}
	records = make([]*T, len(keys))
	err = s.db.view(ctx, keys, func(i int, _ int64, value []byte) {
		if records[i] = new(T); !s.key.decode(keys[i], value, records[i]) {
			records[i], damaged = nil, append(damaged, i)
		}
	})
	return records, damaged, err
}

// change is one attempt at a commit.
type change struct {
	key     *key
	writes  []write
	notices map[string][]noticeStep // by record key, in order
	// inDoubt is set if a commit has failed since the last good Probe. A refresh then begins by writing
	// its whole record, since room for a mark does not show that there is room for its result.
	inDoubt bool
}

func (c *change) put(old stored, record any) error {
	value, entries, err := c.key.encode(old.key, record)
	c.set(old, value, entries)
	return err
}

func (c *change) delete(old stored) { c.set(old, nil, nil) }

func (c *change) set(old stored, value []byte, entries []string) {
	c.writes = append(c.writes, write{key: old.key, expect: old.version, value: value, was: old.entries, now: entries})
}

// transact commits what build makes, building it again whenever a record has changed meanwhile.
// A large change could lose that race for ever, so after a few tries it holds the others back.
func (s *Store) transact(ctx context.Context, large bool, build func(*change) error) error {
	const fairTries = 2
	for tries := 0; ctx.Err() == nil; tries++ {
		err := s.attempt(ctx, large && tries >= fairTries, build)
		if errors.Is(err, ErrUnchanged) {
			return nil
		}
		if errors.Is(err, errTokensUnindexed) { // not mended within the attempt, which may be holding other writes back
			if err := s.indexTokens(ctx); err != nil {
				return err
			}
			continue
		}
		if !errors.Is(err, errConflict) {
			return err
		}
	}
	return ctx.Err()
}

func (s *Store) attempt(ctx context.Context, alone bool, build func(*change) error) error {
	if alone {
		s.turn.Lock()
		defer s.turn.Unlock()
	}
	c := change{key: s.key, inDoubt: s.failed.Load() > 0}
	if err := build(&c); err != nil {
		return err
	}
	if err := s.addNotices(ctx, &c); err != nil || len(c.writes) == 0 {
		return err
	}
	if err := s.checkSoleTokens(ctx, c.writes); err != nil {
		return err
	}
	slices.SortFunc(c.writes, func(a, b write) int { return strings.Compare(a.key, b.key) })
	if err := s.options.step(); err != nil {
		return err
	}
	if !alone {
		s.turn.RLock()
		defer s.turn.RUnlock()
	}
	return s.commit(ctx, c.writes)
}

func (s *Store) commit(ctx context.Context, writes []write) error {
	ended := s.cache.writing(writes)
	err := s.db.commit(ctx, writes)
	ended()
	if slices.ContainsFunc(writes, func(w write) bool { return strings.HasPrefix(w.key, providerKind) }) {
		s.stateWrites.Add(1) // even if it failed, since it may yet be readable
	}
	if err == nil || errors.Is(err, errConflict) || errors.Is(err, ErrLeased) {
		return err
	}
	size := int64(1)
	for _, w := range writes {
		size += int64(len(w.value))
	}
	if writes[0].key != probeKey {
		s.failed.Store(max(size, s.failed.Load()))
	}
	return fmt.Errorf("writing to the store: %w", err)
}
