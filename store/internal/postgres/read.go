package postgres

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"keeper/store/internal/kv"
)

// mostShared is how many records one shared statement may read or write.
const mostShared = 256

// A sharedRead is the read of one record, in a statement with others.
type sharedRead struct {
	key     string
	version int64 // 0: absent
	value   []byte
	err     error
	done    chan struct{}
}

func (p DB) View(ctx context.Context, keys []string, see func(int, int64, []byte)) error {
	if len(keys) != 1 || p.tx != nil || ctx.Err() != nil {
		return p.fetch(ctx, keys, see)
	}
	r := &sharedRead{key: keys[0], done: make(chan struct{})}
	p.reads.add(r)
	select {
	case <-r.done:
	case <-ctx.Done():
		return wrapPostgres(ctx.Err())
	}
	p.heedProbe(r.key, r.err)
	if r.err == nil && r.version != 0 {
		see(0, r.version, r.value)
	}
	return r.err
}

func chooseReads(waiting []*sharedRead) (group, rest []*sharedRead) {
	n := min(len(waiting), mostShared)
	return waiting[:n:n], waiting[n:]
}

// readGroup fetches each record once, however many want it, and leaves the decoding to them.
func (p DB) readGroup(group []*sharedRead) {
	first := make(map[string]*sharedRead, len(group))
	keys := make([]string, 0, len(group))
	for _, r := range group {
		if first[r.key] == nil {
			first[r.key] = r
			keys = append(keys, r.key)
		}
	}
	err := p.fetch(context.Background(), keys, func(i int, version int64, value []byte) {
		r := first[keys[i]]
		r.version = version
		r.value = slices.Clone(value)
	})
	if refused(err) && !errors.Is(err, kv.ErrLocked) && len(keys) > 1 { // a read waits only for a whole table
		eachAlone(group, p.readGroup)
		return
	}
	for _, r := range group {
		if found := first[r.key]; found != r {
			r.version = found.version
			r.value = found.value
		}
		r.err = err
		close(r.done)
	}
}

// fetch is view in a statement of its own.
func (p DB) fetch(ctx context.Context, keys []string, see func(int, int64, []byte)) error {
	var place int
	var version int64
	var value pgtype.DriverBytes
	into, each := []any{&place, &version, &value}, func() { see(place-1, version, value) }
	if len(keys) == 1 {
		return p.query(ctx, callTimeout, `SELECT 1, version, value FROM `+p.records+` WHERE key = $1`,
			[]any{[]byte(keys[0])}, into, each)
	}
	// LIMIT keeps this a look-up for each key, however small the table was when it was planned.
	return p.query(ctx, timeFor(len(keys)), `SELECT place, version, value FROM unnest($1::bytea[]) WITH ORDINALITY AS u (wanted, place),
		LATERAL (SELECT version, value FROM `+p.records+` WHERE key = wanted LIMIT 1) r`, []any{byteas(keys)}, into, each)
}
