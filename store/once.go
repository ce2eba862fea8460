package store

import (
	"context"
	"errors"
	"time"

	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// Once queues notices, and reports true, unless at is not after the last at given for name.
func (s *Store) Once(ctx context.Context, name string, at time.Time, notices ...connection.Notice) (bool, error) {
	var first bool
	err := s.transact(ctx, false, func(c *change) error {
		var last time.Time
		old, err := s.load(ctx, onceKind+name, &last)
		first = at.After(last)
		if err != nil || !first {
			return err
		}
		c.queue(notices)
		return c.put(old, &at)
	})
	return first && err == nil, err
}

// Last returns the latest time that Once was given for name, or zero.
func (s *Store) Last(ctx context.Context, name string) (last time.Time, err error) {
	err = s.read(ctx, onceKind+name, &last)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnreadable) {
		return time.Time{}, nil
	}
	return last, err
}

// ForgetOnce deletes what Once has noted for the names that begin with prefix, where that is a time before the one given.
func (s *Store) ForgetOnce(ctx context.Context, prefix string, before time.Time) error {
	const batch = 500
	return kv.Pages(ctx, s.db, kv.RecordsOf(onceKind+prefix), batch, func(keys []string) (bool, error) {
		return true, s.transact(ctx, true, func(c *change) error {
			times := make([]time.Time, len(keys))
			olds, err := s.loadRecords(ctx, keys, func(i int) any { return &times[i] })
			if err != nil {
				return err
			}
			for i, old := range olds {
				if old.exists() && times[i].Before(before) {
					c.delete(old)
				}
			}
			return nil
		})
	})
}
