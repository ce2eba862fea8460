// Package postgres is the backend in a PostgreSQL database, which several nodes may share.
package postgres

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/internal/base/timescale"
	"keeper/store/internal/kv"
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

// DB is the backend of one node among many. Each call takes one round trip, in a statement that it may share.
type DB struct {
	pool     *pool
	tx       pgx.Tx // if set, statements run in it
	records  string // the table to read records from
	node     *node
	sessions *sessions
	reads    *gatherer[*sharedRead]
	commits  *gatherer[*kv.Pending]
	watchers *gatherer[*kv.Pending] // commits with a watch, which take turns among all nodes and must not hold up the others
}

// within is the same backend inside a transaction.
func (p DB) within(tx pgx.Tx) DB {
	p.tx = tx
	return p
}

func (p DB) Close() error {
	p.withdraw()
	p.pool.close()
	return nil
}

var _ kv.Cluster = DB{}

func (p DB) Tuning() kv.Tuning {
	return kv.Tuning{
		Poll:        timescale.Of(time.Second),
		Failover:    timescale.Of(25 * time.Second),
		Linger:      timescale.Of(45 * time.Second),
		Hang:        timescale.Of(500 * time.Millisecond),
		Absence:     7 * 24 * time.Hour,
		BusyWriters: math.MaxInt,
		Announce:    timescale.Of(AnnounceEvery),
	}
}

// ReadBudget is small, since the server has to send each record.
func (p DB) ReadBudget() int { return 25_000 }

// query runs one statement, and calls each after scanning every row into into.
func (p DB) query(ctx context.Context, timeout time.Duration, sql string, args, into []any, each func()) error {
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
func (p DB) call(ctx context.Context, timeout time.Duration, trip func(context.Context, *pgx.Conn) error) (err error) {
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
func column[T any](ctx context.Context, p DB, timeout time.Duration, sql string, args ...any) (all []T, err error) {
	var one T
	err = p.query(ctx, timeout, sql, args, []any{&one}, func() { all = append(all, one) })
	return all, err
}

// single returns a statement's first value, or zero if it has no rows.
func single[T any](ctx context.Context, p DB, timeout time.Duration, sql string, args ...any) (one T, err error) {
	all, err := column[T](ctx, p, timeout, sql, args...)
	if err == nil && len(all) > 0 {
		one = all[0]
	}
	return one, err
}

func (p DB) keys(ctx context.Context, timeout time.Duration, sql string, args ...any) ([]string, error) {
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

func (p DB) Scan(ctx context.Context, in kv.Span, limit int) ([]string, error) {
	sql := `SELECT entry FROM keeper_index WHERE entry >= $1 AND entry < $2 ORDER BY entry LIMIT $3`
	if in.Records {
		sql = `SELECT key FROM ` + p.records + ` WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3`
	}
	return p.keys(ctx, callTimeout, sql, []byte(in.From), []byte(in.To), limit)
}

func (p DB) Count(ctx context.Context, in kv.Span) (int, error) {
	return single[int](ctx, p, walkTimeout, `SELECT count(*) FROM keeper_index WHERE entry >= $1 AND entry < $2`,
		[]byte(in.From), []byte(in.To))
}

func (p DB) Tally(ctx context.Context, in kv.Span) (map[string]int, error) {
	sizes := map[string]int{}
	var group []byte
	var n int
	err := p.query(ctx, callTimeout, `SELECT prefix, sum(n)::bigint FROM keeper_counts WHERE prefix >= $1 AND prefix < $2 GROUP BY prefix`,
		[]any{[]byte(in.From), []byte(in.To)}, []any{&group, &n}, func() { sizes[string(group)] = n })
	return sizes, err
}

func (p DB) ScanEach(ctx context.Context, spans []kv.Span) ([]string, error) {
	from, to := make([][]byte, len(spans)), make([][]byte, len(spans))
	for i, in := range spans {
		from[i] = []byte(in.From)
		to[i] = []byte(in.To)
	}
	// OFFSET 0 keeps the planner to one look in the index for each span.
	return p.keys(ctx, callTimeout, `SELECT entry FROM unnest($1::bytea[], $2::bytea[]) AS span (low, high),
		LATERAL (SELECT entry FROM keeper_index WHERE entry >= low AND entry < high OFFSET 0) AS found`, from, to)
}
