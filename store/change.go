package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"keeper/store/internal/kv"
)

// stored is what a write must know of the record that it replaces.
type stored struct {
	key        string
	version    int64 // 0: absent
	entries    []string
	sealedSize int
	unreadable bool
	// foreign is the stored value, if its record has keys that this release does not know.
	foreign []byte
}

func (r stored) exists() bool { return r.version != 0 }

// loadAll reads records in order to replace them. It calls decode for each that exists.
func (s *Store) loadAll(ctx context.Context, keys []string, decode func(i int, value []byte) bool) ([]stored, error) {
	all := make([]stored, len(keys))
	for i, key := range keys {
		all[i].key = key
	}
	lost := map[string]*stored{}
	err := s.db.View(ctx, keys, func(i int, version int64, value []byte) {
		r := &all[i]
		r.version = version
		r.sealedSize = len(kv.SealedPart(value))
		r.unreadable = !decode(i, value)
		var ok bool
		r.entries, ok = kv.EntriesOf(value)
		if !ok {
			lost[r.key] = r
		}
	})
	if err != nil || len(lost) == 0 {
		return all, err
	}
	// The list of entries is itself damaged, so only the index knows them.
	return all, kv.Pages(ctx, s.db, allIndexes, 10_000, func(entries []string) (bool, error) {
		for _, e := range entries {
			if r := lost[kv.KeyOf(e)]; r != nil {
				r.entries = append(r.entries, e)
			}
		}
		return true, nil
	})
}

// loadRecords is loadAll for records that may be edited and put back. Each that exists is decoded into
// what into gives for it, unless that is nil.
func (s *Store) loadRecords(ctx context.Context, keys []string, into func(i int) any) ([]stored, error) {
	var foreign map[int][]byte
	all, err := s.loadAll(ctx, keys, func(i int, value []byte) bool {
		record := into(i)
		if record == nil || s.key.decodeWith(strictDecoding, keys[i], value, record) {
			return true
		}
		if !s.key.decode(keys[i], value, record) {
			return false
		}
		if foreign == nil {
			foreign = map[int][]byte{}
		}
		foreign[i] = slices.Clone(value)
		return true
	})
	for i, value := range foreign {
		all[i].foreign = value
	}
	return all, err
}

// load is loadRecords for one.
func (s *Store) load(ctx context.Context, key string, record any) (stored, error) {
	all, err := s.loadRecords(ctx, []string{key}, func(int) any { return record })
	return all[0], err
}

// read decodes one record, or returns ErrNotFound or ErrUnreadable.
func (s *Store) read(ctx context.Context, key string, record any) error {
	outcome := ErrNotFound
	err := s.db.View(ctx, []string{key}, func(_ int, _ int64, value []byte) {
		outcome = nil
		if !s.key.decode(key, value, record) {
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
	err = s.db.View(ctx, keys, func(i int, _ int64, value []byte) {
		records[i] = new(T)
		if !s.key.decode(keys[i], value, records[i]) {
			records[i] = nil
			damaged = append(damaged, i)
		}
	})
	return records, damaged, err
}

// change is one attempt at a commit.
type change struct {
	key     codec
	writes  []kv.Write
	notices map[string][]noticeStep // by record key, in order
	// inDoubt is set if a commit has failed since the last good Probe. A refresh then begins by writing
	// its whole record, since room for a mark does not show that there is room for its result.
	inDoubt bool
}

func (c *change) put(old stored, record any) error {
	value, entries, err := c.key.encode(old, record)
	c.set(old, value, entries)
	return err
}

func (c *change) delete(old stored) { c.set(old, nil, nil) }

func (c *change) set(old stored, value []byte, entries []string) {
	c.writes = append(c.writes, kv.Write{Key: old.key, Expect: old.version, Value: value, Was: old.entries, Now: entries})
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
		if !errors.Is(err, kv.ErrConflict) {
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
	slices.SortFunc(c.writes, func(a, b kv.Write) int { return strings.Compare(a.Key, b.Key) })
	if err := s.options.step(); err != nil {
		return err
	}
	if !alone {
		s.turn.RLock()
		defer s.turn.RUnlock()
	}
	return s.commit(ctx, c.writes)
}

func (s *Store) commit(ctx context.Context, writes []kv.Write) error {
	ended := s.cache.writing(writes)
	err := s.db.Commit(ctx, writes)
	ended()
	if slices.ContainsFunc(writes, func(w kv.Write) bool { return strings.HasPrefix(w.Key, providerKind) }) {
		s.stateWrites.Add(1) // even if it failed, since it may yet be readable
	}
	if err == nil || errors.Is(err, kv.ErrConflict) || errors.Is(err, ErrLeased) {
		return err
	}
	size := int64(1)
	for _, w := range writes {
		size += int64(len(w.Value))
	}
	if writes[0].Key != kv.ProbeKey {
		s.failed.Store(max(size, s.failed.Load()))
	}
	return fmt.Errorf("writing to the store: %w", err)
}
