package postgres

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"keeper/store/internal/kv"
)

// The advisory locks, each for one schema of a database. Every connection of a node shares
// the first, and maintenance takes it alone.
const (
	useClass    = `1801807216`
	schemaClass = `1801807217`
	watchClass  = `1801807218`

	useLock    = useClass + `, hashtext(current_schema())`
	schemaLock = schemaClass + `, hashtext(current_schema())`
	watchLock  = watchClass + `, hashtext(current_schema())`
)

// pinSchema keeps to the schema that has the store, although another has since been made that comes
// before it in the search path, as one with the role's name does.
const pinSchema = `SELECT set_config('search_path', relnamespace::regnamespace::text, false) FROM pg_class WHERE oid = to_regclass('keeper_schema');`

// sessionSettings make every statement an index look-up, planned once, whatever the statistics say. Commits wait for
// the standby, whatever the server's default is or becomes. The server drops the locks of a node that is gone within a
// minute, and the wait for a lock covers the moment that it takes to notice one that has stopped. Warnings are sent, for noteUnreplicated.
const sessionSettings = pinSchema + `SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
	SET plan_cache_mode = force_generic_plan; SET default_transaction_isolation = 'read committed';
	SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
	SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
	SET client_min_messages = warning; SET lock_timeout = '1s';`

// sessions readies the connections of one process.
type sessions struct {
	alone, noSync bool
	opened        atomic.Pointer[string] // the store's edition, as this node opened it
}

// edition differs between stores, and changes with each rekey, restore and migrate.
const edition = `SELECT coalesce(string_agg(encode(value, 'hex'), ' ' ORDER BY key), '') FROM keeper_records
	WHERE key IN ('` + kv.HeaderKey + `', '` + kv.LinkKeyKey + `')`

func (s *sessions) prepare(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	sql := sessionSettings + fmt.Sprintf(`SELECT pg_advisory_lock_shared(%s); SET lock_timeout = %d;`, useLock, lockPatience.Milliseconds())
	if s.alone {
		sql = sessionSettings + `SELECT pg_advisory_lock(` + useLock + `); SET lock_timeout = '10s';`
	}
	if s.noSync {
		sql += `SET synchronous_commit = off;`
	}
	_, err := conn.Exec(ctx, sql)
	switch {
	case sqlState(err) == lockNotAvailable && s.alone:
		return fmt.Errorf("%w: stop every node first", kv.ErrBusy)
	case sqlState(err) == lockNotAvailable:
		return fmt.Errorf("%w: wait for its rekey, restore or migrate to end", kv.ErrBusy)
	case err != nil || s.opened.Load() == nil:
		return err
	}
	// A node that was cut off held no lock, so maintenance may have run without it.
	now, err := row(ctx, conn.PgConn(), edition)
	if sqlState(err) == undefinedTable || err == nil && now[0] != *s.opened.Load() {
		return errReplaced
	}
	return err
}

var errReplaced = errors.New("this is not the store that this node opened: check where the URL leads; " +
	"if the store was rekeyed, restored or migrated while this node was cut off, restart it")

// unreplicated is the key, in a connection's own data, that says a commit was not waited for.
const unreplicated = "unreplicated"

// noteUnreplicated hears that someone has cancelled a commit's wait for the standby. The server then reports
// success, with a warning.
func noteUnreplicated(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[unreplicated] = true
	}
}

// distrust gives the reason, if any, not to believe a statement that has just succeeded. It asks the server nothing.
func distrust(conn *pgconn.PgConn) error {
	if conn.CustomData()[unreplicated] != nil {
		return kv.Passing(errors.New("a commit's wait for the synchronous standby was cancelled, so a failover may undo it"))
	}
	if conn.ParameterStatus("default_transaction_read_only") == "on" { // reported since PostgreSQL 14
		return errReadOnly
	}
	return nil
}

var errPooler = errors.New("the URL leads to a pooler in transaction or statement mode, which shares sessions between clients; keeper's locks " +
	"and its wait for the standby need a session of their own: set pool_mode = session for this database, or connect to PostgreSQL itself")

// refusePooler finds out whether conn keeps one server process to itself.
func refusePooler(ctx context.Context, d *dialer, conn *pgx.Conn) error {
	const ask = `SELECT pg_backend_pid()`
	first, err := row(ctx, conn.PgConn(), ask)
	if err != nil || first[0] == strconv.Itoa(int(conn.PgConn().PID())) {
		return err // a pooler makes up the process id that it greets a client with
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err = d.with(ctx, func(other *pgx.Conn) error {
		// Whether the pooler lends its latest free session or its oldest, one of these gets the wrong one.
		for _, c := range []*pgx.Conn{other, conn, conn, other, other, conn} {
			pid, err := row(ctx, c.PgConn(), ask)
			if err != nil {
				return err
			}
			if (pid[0] == first[0]) != (c == conn) {
				return errPooler
			}
		}
		return nil
	})
	if err != nil && !errors.Is(err, errPooler) {
		return fmt.Errorf("asking the pooler for a second session, to learn its mode: %w", err)
	}
	return err
}
