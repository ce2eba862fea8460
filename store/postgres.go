package store

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/internal/base/timescale"
)

const (
	walkTimeout   = 30 * time.Second // for a call that may pass over a million entries
	timePerRecord = time.Millisecond
)

var (
	callTimeout = timescale.Of(5 * time.Second)
	// lockPatience ends a wait for a lock before the call's own time is up, so that it is not taken for a silent server.
	lockPatience = timescale.Of(4 * time.Second)
)

// postgres is the backend of one node among many. Each call takes one round trip, in a statement that it may share.
type postgres struct {
	pool     *pool
	tx       pgx.Tx // if set, statements run in it
	records  string // the table to read records from
	node     *node
	sessions *sessions
	reads    *gatherer[*sharedRead]
	commits  *gatherer[*pending]
	watchers *gatherer[*pending] // commits with a watch, which take turns among all nodes and must not hold up the others
}

// within is the same backend inside a transaction.
func (p postgres) within(tx pgx.Tx) postgres {
	p.tx = tx
	return p
}

func (p postgres) close() error {
	p.withdraw()
	p.pool.close()
	return nil
}

// query runs one statement, and calls each after scanning every row into into.
func (p postgres) query(ctx context.Context, timeout time.Duration, sql string, args, into []any, each func()) error {
	return p.call(ctx, timeout, func(ctx context.Context, conn *pgx.Conn) error {
		rows, err := conn.Query(ctx, sql, args...)
		if err != nil {
			return err
		}
		_, err = pgx.ForEachRow(rows, into, func() error {
			each()
			return nil
		})
		return err
	})
}

// call lends a connection for one round trip.
func (p postgres) call(ctx context.Context, timeout time.Duration, trip func(context.Context, *pgx.Conn) error) (err error) {
	run := func(conn *pgx.Conn) error {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return trip(ctx, conn)
	}
	if p.tx != nil {
		err = run(p.tx.Conn())
	} else {
		err = p.pool.use(ctx, run)
	}
	if code := sqlState(err); code == duplicateStatement || code == unknownStatement {
		err = errPooler // its mode was changed after this node had started
	}
	if err == nil {
		return nil
	}
	if outage(err) {
		p.node.strays.Store(true)
	}
	return wrapPostgres(err)
}

func wrapPostgres(err error) error { return fmt.Errorf("PostgreSQL: %w", classify(err)) }

// column returns the one column of a statement's rows.
func column[T any](ctx context.Context, p postgres, timeout time.Duration, sql string, args ...any) (all []T, err error) {
	var one T
	err = p.query(ctx, timeout, sql, args, []any{&one}, func() { all = append(all, one) })
	return all, err
}

// single returns a statement's first value, or zero if it has no rows.
func single[T any](ctx context.Context, p postgres, timeout time.Duration, sql string, args ...any) (one T, err error) {
	all, err := column[T](ctx, p, timeout, sql, args...)
	if err == nil && len(all) > 0 {
		one = all[0]
	}
	return one, err
}

func (p postgres) keys(ctx context.Context, timeout time.Duration, sql string, args ...any) ([]string, error) {
	raw, err := column[[]byte](ctx, p, timeout, sql, args...)
	keys := make([]string, len(raw))
	for i, key := range raw {
		keys[i] = string(key)
	}
	return keys, err
}

func byteas(texts []string) [][]byte {
	raw := make([][]byte, len(texts))
	for i, text := range texts {
		raw[i] = []byte(text)
	}
	return raw
}

func timeFor(records int) time.Duration { return callTimeout + time.Duration(records)*timePerRecord }

func (p postgres) scan(ctx context.Context, in span, limit int) ([]string, error) {
	sql := `SELECT entry FROM keeper_index WHERE entry >= $1 AND entry < $2 ORDER BY entry LIMIT $3`
	if in.records {
		sql = `SELECT key FROM ` + p.records + ` WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3`
	}
	return p.keys(ctx, callTimeout, sql, []byte(in.from), []byte(in.to), limit)
}

func (p postgres) count(ctx context.Context, in span) (int, error) {
	return single[int](ctx, p, walkTimeout, `SELECT count(*) FROM keeper_index WHERE entry >= $1 AND entry < $2`,
		[]byte(in.from), []byte(in.to))
}

func (p postgres) tally(ctx context.Context, in span) (map[string]int, error) {
	sizes := map[string]int{}
	var group []byte
	var n int
	err := p.query(ctx, callTimeout, `SELECT prefix, sum(n)::bigint FROM keeper_counts WHERE prefix >= $1 AND prefix < $2 GROUP BY prefix`,
		[]any{[]byte(in.from), []byte(in.to)}, []any{&group, &n}, func() { sizes[string(group)] = n })
	return sizes, err
}
