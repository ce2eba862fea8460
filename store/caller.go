package store

import (
	"context"
	"io"
	"time"

	"keeper/internal/rules/access"
	"keeper/store/internal/kv"
)

// callerOnly is the backend of a store with Options.RequireCaller. Every way to a record or an index passes
// through it, so no method of Store can forget to ask. Locks, slots and the dropping of a lease touch neither.
type callerOnly struct{ kv.Backend }

// admit is callerOnly for what is answered from memory.
func (s *Store) admit(ctx context.Context) error {
	if !s.options.RequireCaller {
		return nil
	}
	_, err := access.Caller(ctx)
	return err
}

func (b callerOnly) View(ctx context.Context, keys []string, see func(int, int64, []byte)) error {
	if _, err := access.Caller(ctx); err != nil {
		return err
	}
	return b.Backend.View(ctx, keys, see)
}

func (b callerOnly) Scan(ctx context.Context, in kv.Span, limit int) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.Backend.Scan(ctx, in, limit)
}

func (b callerOnly) ScanEach(ctx context.Context, spans []kv.Span) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.Backend.ScanEach(ctx, spans)
}

func (b callerOnly) Count(ctx context.Context, in kv.Span) (int, error) {
	if _, err := access.Caller(ctx); err != nil {
		return 0, err
	}
	return b.Backend.Count(ctx, in)
}

func (b callerOnly) Tally(ctx context.Context, in kv.Span) (map[string]int, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.Backend.Tally(ctx, in)
}

func (b callerOnly) Commit(ctx context.Context, writes []kv.Write) error {
	if _, err := access.Caller(ctx); err != nil {
		return err
	}
	return b.Backend.Commit(ctx, writes)
}

func (b callerOnly) Waiting(ctx context.Context, in kv.Span, limit int) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.Backend.Waiting(ctx, in, limit)
}

func (b callerOnly) Ranked(ctx context.Context, in kv.Span, offset, limit int) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.Backend.Ranked(ctx, in, offset, limit)
}

func (b callerOnly) Claim(ctx context.Context, entries []string, limit int, ttl time.Duration) ([]string, error) {
	if _, err := access.Caller(ctx); err != nil {
		return nil, err
	}
	return b.Backend.Claim(ctx, entries, limit, ttl)
}

func (b callerOnly) Backup(ctx context.Context, w io.Writer, rebuild kv.Rebuilder) error {
	if _, err := access.Caller(ctx); err != nil {
		return err
	}
	return b.Backend.Backup(ctx, w, rebuild)
}
