package store

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/internal/base/timescale"
)

// AnnounceEvery is how often a daemon must call Announce. One that has missed three turns is taken to be gone.
const AnnounceEvery = 10 * time.Second

var announceEvery = timescale.Of(AnnounceEvery)

func (s *Store) hashed(n Node) Node {
	hashes := make(map[string]string, len(n.Settings))
	for key, value := range n.Settings {
		hashes[key] = hex.EncodeToString(mac(s.linkKey, "keeper setting "+field(key)+value)[:16])
	}
	return Node{n.Name, hashes}
}

// Announce tells the other nodes of this one, until Close. It waits for no disk or standby.
// At a full server it also leaves room for them.
func (s *Store) Announce(ctx context.Context, self Node) error {
	p, ok := s.bare().(postgres)
	if !ok {
		return nil
	}
	p.pool.leaveRoom(ctx)
	p.node.announced.Store(true)
	return p.query(ctx, callTimeout, `WITH gone AS (DELETE FROM keeper_nodes WHERE node <> $1 AND seen_at < now() - interval '1 day')
		INSERT INTO keeper_nodes SELECT $1, $2, $3, now() FROM set_config('synchronous_commit', 'off', true)
		ON CONFLICT (node) DO UPDATE SET name = excluded.name, settings = excluded.settings, seen_at = now()`,
		[]any{p.node.id, self.Name, s.hashed(self).Settings}, nil, nil)
}

// withdraw may fail: the announcement then runs out by itself.
func (p postgres) withdraw() {
	if p.node.announced.Swap(false) && p.pool.reach.steady() > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = p.query(ctx, callTimeout, `DELETE FROM keeper_nodes USING set_config('synchronous_commit', 'off', true) WHERE node = $1`, []any{p.node.id}, nil, nil)
	}
}

func (p postgres) otherNodes(ctx context.Context) (others []Node, err error) {
	var n Node
	err = p.query(ctx, callTimeout, `SELECT name, settings FROM keeper_nodes WHERE node <> $1 AND seen_at > now() - $2::interval ORDER BY name`,
		[]any{p.node.id, 3*announceEvery + callTimeout}, []any{&n.Name, &n.Settings}, func() { others, n = append(others, n), Node{} })
	return others, err
}

// durability needs only what every role may read by default. It leaves out logical subscribers and the tools that make backups, since nobody promotes those.
func (p postgres) durability(ctx context.Context) (d durability, err error) {
	err = p.query(ctx, callTimeout, `SELECT current_setting('fsync')::boolean, current_setting('synchronous_standby_names'), ARRAY(
		SELECT application_name FROM pg_stat_replication r JOIN pg_stat_activity a USING (pid, application_name)
		WHERE a.datid IS NULL AND application_name !~ '^(pg_basebackup|pg_receivewal|barman_.*)$' ORDER BY 1)`,
		nil, []any{&d.fsync, &d.synchronous, &d.standbys}, func() {})
	if sqlState(err) == notPermitted {
		return durability{hidden: true}, nil
	}
	return d, err
}

// foreignLocks finds the sessions that can keep a commit waiting and are neither keeper's, which all hold one of its
// advisory locks, nor vacuum's. A prepared transaction has no session.
func (p postgres) foreignLocks(ctx context.Context) ([]Hazard, error) {
	var holders []string
	var holder string
	var onLeases bool
	err := p.query(ctx, callTimeout, `WITH held AS MATERIALIZED (SELECT * FROM pg_locks
			WHERE granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))
		SELECT coalesce('process ' || pid, 'a prepared transaction'), bool_or(relation = to_regclass('keeper_work')) FROM held
		WHERE relation IN (SELECT to_regclass('keeper_' || name) FROM unnest('{records,index,counts,work,locks,slots}'::text[]) name)
			AND mode NOT IN ('AccessShareLock', 'ShareUpdateExclusiveLock', 'SIReadLock')
			AND NOT EXISTS (SELECT FROM held own WHERE own.pid = held.pid AND locktype = 'advisory' AND classid IN (`+useClass+`, `+schemaClass+`))
			AND (pid IS NULL OR (SELECT usesysid FROM pg_stat_get_activity(pid)) IS NOT NULL)
		GROUP BY pid ORDER BY pid`, nil, []any{&holder, &onLeases}, func() {
		if holders = append(holders, holder); onLeases {
			p.pool.reach.doubt() // a node that holds an answer may be unable even to prolong its lease
		}
	})
	if sqlState(err) == notPermitted {
		return nil, nil
	} else if err != nil || holders == nil {
		return nil, err
	}
	return []Hazard{{"Another program holds locks on keeper's tables", "another program holds locks on keeper's tables (" + strings.Join(holders, ", ") +
		" in PostgreSQL), which can hold up refreshes and mail until grants lapse; end its transaction", true}}, nil
}

// Hazards returns what is unsafe in the database's set-up, and in how self differs from the other nodes.
func (s *Store) Hazards(ctx context.Context, self Node) ([]Hazard, error) {
	return s.hazards(ctx, self, func(Node) bool { return false })
}

func (s *Store) hazards(ctx context.Context, self Node, ignore func(Node) bool) ([]Hazard, error) {
	p, ok := s.bare().(postgres)
	if !ok {
		return nil, nil
	}
	d, err := p.durability(ctx)
	if err != nil {
		return nil, err
	}
	locks, err := p.foreignLocks(ctx)
	if err != nil {
		return nil, err
	}
	rivals, err := p.rivals(ctx)
	if err != nil {
		return nil, err
	}
	others, err := p.otherNodes(ctx)
	return slices.Concat(rivals, d.hazards(), locks, differences(s.hashed(self), slices.DeleteFunc(others, ignore))), err
}

// Inspect returns the hazards that self would meet in a shared store, or the error that Open would give. It creates and upgrades nothing.
func Inspect(ctx context.Context, o Options, self Node) ([]Hazard, error) {
	if !o.shared() {
		return nil, nil
	}
	var version int
	site, err := visitPostgres(ctx, o, false, func(ctx context.Context, tx pgx.Tx, v int) error {
		version = v
		return excludeOlderNodes(ctx, tx, v)
	})
	if err != nil {
		return nil, err
	}
	defer site.leave()
	var s *Store
	if err = errNoStore; version > 0 {
		if _, err = site.open(ctx); err == nil {
			s, err = attachLive(ctx, site.db, o)
		}
	}
	if errors.Is(err, errNoStore) {
		err = o.mayCreate()
	}
	if err != nil {
		return nil, err
	}
	if s != nil && version == len(schemaSteps) {
		return s.hazards(ctx, self, func(n Node) bool { return n.Name == self.Name })
	}
	d, err := site.db.durability(ctx)
	if err != nil {
		return nil, err
	}
	return d.hazards(), nil
}
