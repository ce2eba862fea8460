package store

import (
	"context"
	"time"

	"keeper/internal/rules/access"
)

// callerOnly is the backend of a store with Options.RequireCaller. Every way to a record or an index passes
// through it, so no method of Store can forget to ask. Locks, slots and the dropping of a lease touch neither.
type callerOnly struct{ backend }

// admit is callerOnly for what is answered from memory, or copied whole.
func (s *Store) admit(ctx context.Context) error {
	if !s.options.RequireCaller {
		return nil
	}
	_, err := access.Caller(ctx)
	return err
}

// bare is the backend without callerOnly.
func (s *Store) bare() backend {
	if guarded, ok := s.db.(callerOnly); ok {
		return guarded.backend
	}
	return s.db
}

func (b callerOnly) view(ctx context.Context, keys []string, see func(int, int64, []byte)) error {
	if _, err := access.Caller(ctx); err != nil {
		return err
	}
	return b.backend.view(ctx, keys, see)
}

func (b callerOnly) scan(ctx context.Context, in span, limit int) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.backend.scan(ctx, in, limit)
}

func (b callerOnly) scanEach(ctx context.Context, spans []span) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.backend.scanEach(ctx, spans)
}

func (b callerOnly) count(ctx context.Context, in span) (int, error) {
	if _, err := access.Caller(ctx); err != nil {
		return 0, err
	}
	return b.backend.count(ctx, in)
}

func (b callerOnly) tally(ctx context.Context, in span) (map[string]int, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.backend.tally(ctx, in)
}

func (b callerOnly) commit(ctx context.Context, writes []write) error {
	if _, err := access.Caller(ctx); err != nil {
		return err
	}
	return b.backend.commit(ctx, writes)
}

func (b callerOnly) waiting(ctx context.Context, in span, limit int) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.backend.waiting(ctx, in, limit)
}

func (b callerOnly) ranked(ctx context.Context, in span, offset, limit int) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.backend.ranked(ctx, in, offset, limit)
}

func (b callerOnly) claim(ctx context.Context, entries []string, limit int, ttl time.Duration) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.backend.claim(ctx, entries, limit, ttl)
}
