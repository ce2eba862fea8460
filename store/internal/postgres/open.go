package postgres

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/store/internal/kv"
)

// Config says how to connect.
type Config struct {
	URL    string
	Alone  bool // for maintenance, which keeps every node out
	NoSync bool // commits do not wait for the disk
}

// Site is a schema of a PostgreSQL database.
type Site struct {
	db      DB
	version int // of the schema; zero if there is none
}

// Enter brings the schema up to date. If the database has none, it first asks mayCreate.
func Enter(ctx context.Context, c Config, mayCreate func() error) (*Site, error) {
	return connect(ctx, c, func(ctx context.Context, tx pgx.Tx, version int) (int, error) {
		if version == 0 {
			if err := mayCreate(); err != nil {
				return 0, err
			}
		}
		return len(schemaSteps), migrateSchema(ctx, tx, version)
	})
}

// Look fails as Enter would, and leaves the schema as it is.
func Look(ctx context.Context, c Config) (*Site, error) {
	return connect(ctx, c, func(ctx context.Context, tx pgx.Tx, version int) (int, error) {
		return version, excludeOlderNodes(ctx, tx, version)
	})
}

// Current reports whether the schema is this release's.
func (p *Site) Current() bool { return p.version == len(schemaSteps) }

// Exists reports whether a URL leads to a store whose schema is this release's.
func Exists(ctx context.Context, url string) bool {
	d, err := newDialer(url)
	if err != nil {
		return false
	}
	var version []string
	err = d.with(ctx, func(conn *pgx.Conn) (err error) {
		version, err = row(ctx, conn.PgConn(), `SELECT max(version) FROM keeper_schema WHERE EXISTS (SELECT FROM keeper_records)`)
		return err
	})
	return err == nil && version[0] == strconv.Itoa(len(schemaSteps))
}

// A schemaStep sees to the schema of a version, and returns the version that it leaves.
type schemaStep func(ctx context.Context, tx pgx.Tx, version int) (int, error)

// connect makes the pool, and runs ready before this process counts as one of the schema's users.
func connect(ctx context.Context, c Config, ready schemaStep) (*Site, error) {
	d, err := newDialer(c.URL)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, walkTimeout)
	defer cancel()
	db := DB{records: "keeper_records", node: newNode(), sessions: &sessions{alone: c.Alone, noSync: c.NoSync}}
	var version int
	err = d.with(ctx, func(conn *pgx.Conn) error {
		if err := refusePooler(ctx, d, conn); err != nil {
			return err
		}
		return withSchema(ctx, conn, func(tx pgx.Tx, found int) (err error) {
			version, err = ready(ctx, tx, found)
			return err
		})
	})
	if err == nil {
		db.pool, err = newPool(ctx, d, c.Alone, db.sessions.prepare)
	}
	if err == nil {
		err = db.pool.use(ctx, func(*pgx.Conn) error { return nil })
		if err != nil { // takes the lock
			db.pool.close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening the PostgreSQL store: %w", classify(err))
	}
	db.reads = &gatherer[*sharedRead]{choose: chooseReads, run: db.readGroup}
	db.commits = &gatherer[*kv.Pending]{choose: chooseCommits, run: db.commitGroup}
	db.watchers = &gatherer[*kv.Pending]{choose: chooseCommits, run: db.commitGroup}
	return &Site{db, version}, nil
}

func (p *Site) Leave() { p.db.pool.close() }

func (p *Site) Open(ctx context.Context) (kv.Backend, error) {
	if p.version == 0 {
		return nil, kv.ErrNoStore
	}
	first, err := p.db.Scan(ctx, kv.Span{From: "!", To: "~", Records: true}, 1)
	if err != nil {
		return nil, err
	}
	if len(first) == 0 {
		return nil, kv.ErrNoStore
	}
	opened, err := single[string](ctx, p.db, callTimeout, edition)
	if err == nil && !p.db.sessions.alone {
		p.db.sessions.opened.Store(&opened)
	}
	return p.db, err
}

func (p *Site) Create(ctx context.Context, first []kv.Write) error {
	if err := p.db.Commit(ctx, first); !errors.Is(err, kv.ErrConflict) {
		return err
	}
	return nil
}

// truncate, unlike DELETE, leaves no old rows in the tables' files.
const truncate = `TRUNCATE keeper_records, keeper_index, keeper_counts, keeper_work, keeper_locks, keeper_slots, keeper_nodes`

func (p *Site) Replace(ctx context.Context, fill func(kv.Backend) error) error {
	return p.refill(ctx, truncate, func(db DB) error { return fill(db) })
}

func (p *Site) Rewrite(ctx context.Context, fill func(old, next kv.Backend) error) error {
	const keep = `CREATE TEMPORARY TABLE keeper_old (LIKE keeper_records INCLUDING ALL) ON COMMIT DROP;
		INSERT INTO keeper_old TABLE keeper_records;`
	return p.refill(ctx, keep+truncate, func(next DB) error {
		old := next
		old.records = "pg_temp.keeper_old"
		return fill(old, next)
	})
}

func (p *Site) refill(ctx context.Context, clear string, fill func(DB) error) error {
	return p.db.pool.transact(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		bounded, cancel := context.WithTimeout(ctx, time.Hour)
		defer cancel()
		if _, err := tx.Exec(bounded, clear); err != nil {
			return fmt.Errorf("PostgreSQL: %w", err)
		}
		return fill(p.db.within(tx))
	})
}
