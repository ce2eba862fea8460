package store

import (
	"context"
	"slices"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

const clockMark = "clock"

// NoteTime records what a node's clock reads, and returns the latest reading that any has recorded.
func (s *Store) NoteTime(ctx context.Context, now time.Time) (time.Time, error) {
	if latest, err := s.Once(ctx, clockMark, now); latest || err != nil {
		return now, err
	}
	return s.Last(ctx, clockMark)
}

// Rewind brings back to now the times of notices, providers and occasions that were written by a clock which has
// since been set back. It leaves connections to their rules. The latest reading goes last, so that it can be begun again.
func (s *Store) Rewind(ctx context.Context, now time.Time) error {
	for _, kind := range []string{noticeKind, providerKind, onceKind} {
		err := kv.Pages(ctx, s.db, kv.RecordsOf(kind), 500, func(keys []string) (bool, error) {
			return true, s.rewind(ctx, slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return key == onceKind+clockMark }), now)
		})
		if err != nil {
			return err
		}
	}
	return s.rewind(ctx, []string{onceKind + clockMark}, now)
}

func (s *Store) rewind(ctx context.Context, keys []string, now time.Time) error {
	return s.transact(ctx, true, func(c *change) error {
		records := make([]any, len(keys))
		olds, err := s.loadRecords(ctx, keys, func(i int) any {
			records[i] = newRecord(keys[i])
			return records[i]
		})
		for i := 0; err == nil && i < len(olds); i++ {
			if !olds[i].unreadable && rewound(records[i], now) {
				err = c.put(olds[i], records[i])
			}
		}
		return err
	})
}

func rewound(record any, now time.Time) bool {
	switch r := record.(type) {
	case *connection.Notice:
		return r.Rewind(now)
	case *blame.ProviderState:
		r.Rewind(now)
		return true
	case *time.Time:
		if r.After(now) {
			*r = now
			return true
		}
	}
	return false
}
