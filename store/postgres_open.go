package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/internal/base/secret"
	"keeper/internal/rules/access"
)

// postgresSite is a schema of a PostgreSQL database.
type postgresSite struct{ db postgres }

func enterPostgres(ctx context.Context, o Options, alone bool) (*postgresSite, error) {
	return visitPostgres(ctx, o, alone, func(ctx context.Context, tx pgx.Tx, version int) error {
		if version == 0 && !alone {
			if err := o.mayCreate(); err != nil {
				return err
			}
		}
		return migrateSchema(ctx, tx, version)
	})
}

// visitPostgres connects, and lets ready see to the schema before this process counts as one of its users.
func visitPostgres(ctx context.Context, o Options, alone bool, ready func(context.Context, pgx.Tx, int) error) (*postgresSite, error) {
	d, err := newDialer(o.PostgresURL.Reveal())
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, walkTimeout)
	defer cancel()
	db := postgres{records: "keeper_records", node: newNode(), sessions: &sessions{alone: alone, noSync: o.NoSync}}
	err = d.with(ctx, func(conn *pgx.Conn) error {
		if err := refusePooler(ctx, d, conn); err != nil {
			return err
		}
		return withSchema(ctx, conn, func(tx pgx.Tx, version int) error { return ready(ctx, tx, version) })
	})
	if err == nil {
		db.pool, err = newPool(ctx, d, alone, db.sessions.prepare)
	}
	if err == nil {
		if err = db.pool.use(ctx, func(*pgx.Conn) error { return nil }); err != nil { // takes the lock
			db.pool.close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening the PostgreSQL store: %w", classify(err))
	}
	db.reads = &gatherer[*sharedRead]{choose: chooseReads, run: db.readGroup}
	db.commits = &gatherer[*pending]{choose: chooseCommits, run: db.commitGroup}
	db.watchers = &gatherer[*pending]{choose: chooseCommits, run: db.commitGroup}
	return &postgresSite{db}, nil
}

func (p *postgresSite) leave() { p.db.pool.close() }

func (p *postgresSite) open(ctx context.Context) (backend, error) {
	first, err := p.db.scan(ctx, span{from: "!", to: "~", records: true}, 1)
	if err != nil {
		return nil, err
	}
	if len(first) == 0 {
		return nil, errNoStore
	}
	opened, err := single[string](ctx, p.db, callTimeout, edition)
	if err == nil && !p.db.sessions.alone {
		p.db.sessions.opened.Store(&opened)
	}
	return p.db, err
}

func (p *postgresSite) create(ctx context.Context, first []write) error {
	if err := p.db.commit(ctx, first); !errors.Is(err, errConflict) {
		return err
	}
	return nil
}

// truncate, unlike DELETE, leaves no old rows in the tables' files.
const truncate = `TRUNCATE keeper_records, keeper_index, keeper_counts, keeper_work, keeper_locks, keeper_slots, keeper_nodes`

func (p *postgresSite) replace(ctx context.Context, fill func(backend) error) error {
	return p.refill(ctx, truncate, func(db postgres) error { return fill(db) })
}

func (p *postgresSite) rewrite(ctx context.Context, fill func(old, next backend) error) error {
	const keep = `CREATE TEMPORARY TABLE keeper_old (LIKE keeper_records INCLUDING ALL) ON COMMIT DROP;
		INSERT INTO keeper_old TABLE keeper_records;`
	return p.refill(ctx, keep+truncate, func(next postgres) error {
		old := next
		old.records = "pg_temp.keeper_old"
		return fill(old, next)
	})
}

func (p *postgresSite) refill(ctx context.Context, clear string, fill func(postgres) error) error {
	return p.db.pool.transact(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		bounded, cancel := context.WithTimeout(ctx, time.Hour)
		defer cancel()
		if _, err := tx.Exec(bounded, clear); err != nil {
			return fmt.Errorf("PostgreSQL: %w", err)
		}
		return fill(p.db.within(tx))
	})
}

// Redirect has an open store use another URL from now on, as one with a new password or more hosts. It reports false, and
// changes nothing, if that leads to another store. A URL that does not work is an error, unless it gets no answer
// while the present one gets none either; each connection is checked again when it is made. So is one that leads to a
// copy of a store that is still working.
func (s *Store) Redirect(ctx context.Context, url secret.Value) (same bool, err error) {
	db, ok := s.bare().(postgres)
	if !ok || url == "" {
		return !ok && url == "", nil
	}
	d, err := newDialer(url.Reveal())
	if err != nil {
		return false, err
	}
	for cluster, timeline := range db.pool.dialer.Load().latest.Range {
		d.latest.Store(cluster, timeline)
	}
	ctx, cancel := context.WithTimeout(ctx, 2*callTimeout)
	defer cancel()
	var there string
	err = db.pool.makeRoomFor(ctx, func() error {
		return d.with(ctx, func(conn *pgx.Conn) error {
			if err := refusePooler(ctx, d, conn); err != nil {
				return err
			}
			if err := db.sessions.prepare(ctx, conn); err != nil {
				return err
			}
			return conn.QueryRow(ctx, whereabouts).Scan(&there)
		})
	})
	switch {
	case errors.Is(err, errReplaced):
		return false, nil
	case err == nil && s.worksElsewhere(ctx, there):
		return false, errors.New("the new URL leads to a copy of the store, whose tokens may be spent, while the present one still takes writes: " +
			"check the URL; if you mean to move, stop the present database first")
	case err != nil && wrongPassword(err):
		return false, fmt.Errorf("PostgreSQL refuses the new URL: %w; change a password in PostgreSQL first, and then here", err)
	case err != nil && !outage(err):
		return false, fmt.Errorf("PostgreSQL refuses the new URL: %w", err)
	case err != nil && db.pool.reach.steady() > 0:
		return false, fmt.Errorf("the new URL leads to no primary, while the present one does: %w", err)
	}
	db.pool.redirect(d)
	return true, nil
}

// whereabouts is the same by every road to one store, and differs for a copy of it.
const whereabouts = `SELECT concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), current_database(), current_schema())`

// worksElsewhere reports whether the store that is in use has other whereabouts, and takes writes.
func (s *Store) worksElsewhere(ctx context.Context, there string) bool {
	db := s.bare().(postgres)
	if db.pool.reach.steady() == 0 {
		return false
	}
	here, err := single[string](ctx, db, callTimeout, whereabouts)
	return err == nil && here != there && s.probe(access.AsKeeper(ctx), 0) == nil
}
