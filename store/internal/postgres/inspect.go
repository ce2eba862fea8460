package postgres

import (
	"context"
	"slices"
	"strings"
	"time"

	"keeper/internal/base/timescale"
	"keeper/store/internal/kv"
)

// AnnounceEvery is how often a daemon announces itself. One that has missed three turns is taken to be gone.
const AnnounceEvery = 10 * time.Second

// Announce waits for no disk or standby. At a full server it also leaves room for the other nodes.
func (p DB) Announce(ctx context.Context, self kv.Node) error {
	p.pool.leaveRoom(ctx)
	p.node.announced.Store(true)
	return p.query(ctx, callTimeout, `WITH gone AS (DELETE FROM keeper_nodes WHERE node <> $1 AND seen_at < now() - interval '1 day')
		INSERT INTO keeper_nodes SELECT $1, $2, $3, now() FROM set_config('synchronous_commit', 'off', true)
		ON CONFLICT (node) DO UPDATE SET name = excluded.name, settings = excluded.settings, seen_at = now()`,
		[]any{p.node.id, self.Name, self.Settings}, nil, nil)
}

// withdraw may fail: the announcement then runs out by itself.
func (p DB) withdraw() {
	if p.node.announced.Swap(false) && p.pool.reach.steady() > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = p.query(ctx, callTimeout, `DELETE FROM keeper_nodes USING set_config('synchronous_commit', 'off', true) WHERE node = $1`,
			[]any{p.node.id}, nil, nil)
	}
}

func (p DB) Others(ctx context.Context) (others []kv.Node, err error) {
	var n kv.Node
	err = p.query(ctx, callTimeout, `SELECT name, settings FROM keeper_nodes WHERE node <> $1 AND seen_at > now() - $2::interval ORDER BY name`,
		[]any{p.node.id, 3*timescale.Of(AnnounceEvery) + callTimeout}, []any{&n.Name, &n.Settings}, func() {
			others = append(others, n)
			n = kv.Node{} // or the next row would be scanned into the same map
		})
	return others, err
}

// durability needs only what every role may read by default.
// It leaves out logical subscribers and the tools that make backups, since nobody promotes those.
func (p DB) durability(ctx context.Context) (d durability, err error) {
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
func (p DB) foreignLocks(ctx context.Context) ([]kv.Hazard, error) {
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
		holders = append(holders, holder)
		if onLeases {
			p.pool.reach.doubt() // a node that holds an answer may be unable even to prolong its lease
		}
	})
	if sqlState(err) == notPermitted {
		return nil, nil
	} else if err != nil || holders == nil {
		return nil, err
	}
	return []kv.Hazard{{
		Subject: "Another program holds locks on keeper's tables",
		Detail: "another program holds locks on keeper's tables (" + strings.Join(holders, ", ") +
			" in PostgreSQL), which can hold up refreshes and mail until grants lapse; end its transaction",
		Grave: true,
	}}, nil
}

func (p DB) Hazards(ctx context.Context) ([]kv.Hazard, error) {
	d, err := p.durability(ctx)
	if err != nil {
		return nil, err
	}
	locks, err := p.foreignLocks(ctx)
	if err != nil {
		return nil, err
	}
	rivals, err := p.rivals(ctx)
	return slices.Concat(rivals, d.hazards(), locks), err
}

// ServerHazards is the hazards that can be found without keeper's tables.
func (p *Site) ServerHazards(ctx context.Context) ([]kv.Hazard, error) {
	d, err := p.db.durability(ctx)
	if err != nil {
		return nil, err
	}
	return d.hazards(), nil
}
