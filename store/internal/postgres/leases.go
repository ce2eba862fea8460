package postgres

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/base/timescale"
	"keeper/store/internal/kv"
)

// outageHold is how long after an outage a refresh that was sent before it is left to its own node. If that node was
// stopped or killed meanwhile, the answer is in its state folder, and another node could only send the spent token.
var outageHold = timescale.Of(2 * time.Minute)

// A node is this process, as the owner of leases.
type node struct {
	id        int64
	hold      time.Duration
	strays    atomic.Bool // a statement has failed, so a lease may have been taken unheard, or not dropped
	announced atomic.Bool
	unfit     atomic.Bool // a probe has failed, and no commit has been made since
}

func newNode() *node { return &node{id: rand.Int64() | 1, hold: outageHold} }

// reach is this node's view of whether the database answers.
type reach struct {
	lost atomic.Bool

	mu          sync.Mutex
	arrivedAt   time.Time // when it came back, or this node first saw it
	recoveredAt time.Time // when it came back
}

func (r *reach) lose() { r.lost.Store(true) }

func (r *reach) found() {
	if r.lost.Load() {
		r.arrive(true)
		r.lost.Store(false)
	}
}

func (r *reach) arrive(afterOutage bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.arrivedAt = time.Now()
	if afterOutage {
		r.recoveredAt = r.arrivedAt
	}
}

// doubt says that other nodes may be unable to store their answers, although this one has the database in reach.
func (r *reach) doubt() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recoveredAt = time.Now()
}

// heedProbe takes a failed Probe for an outage, whatever its cause. A revoked privilege, a wrong password or a locked
// table keeps every node from storing its answers just as a crash does, and they need the same time once it is mended.
func (p DB) heedProbe(key string, err error) {
	if key == kv.ProbeKey && err != nil && !outage(err) && !errors.Is(err, kv.ErrConflict) {
		p.node.unfit.Store(true)
		p.pool.lose(p.pool.era.Load())
	}
}

// prolong keeps the leases that a refused commit would have given up. The other nodes see no outage, and would
// otherwise send the spent token as soon as the row can be written. If it fails too, the commit's next try repeats it.
func (p DB) prolong(writes []kv.Write) {
	for _, w := range writes {
		if w.Release && p.tx == nil {
			_ = p.query(context.Background(), callTimeout, `UPDATE keeper_work SET leased_until = now() + $3::interval
				FROM set_config('synchronous_commit', 'off', true) WHERE key = (SELECT key FROM keeper_work
				WHERE key = $1 AND owner = $2 AND sent AND leased_until IS NOT NULL FOR UPDATE SKIP LOCKED)`,
				[]any{[]byte(w.Key), p.node.id, p.node.hold}, nil, nil)
		}
	}
}

// steady is how long the database has been in reach, up to an hour.
func (r *reach) steady() time.Duration { return r.since(&r.arrivedAt) }

// recovered is how long ago the last known outage ended, up to an hour.
func (r *reach) recovered() time.Duration { return r.since(&r.recoveredAt) }

func (r *reach) since(at *time.Time) time.Duration {
	if r.lost.Load() {
		return 0
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return min(time.Since(*at), time.Hour)
}

// withGrace puts before args the three by which keeper_free spares the leases from before an outage.
func (p DB) withGrace(args ...any) []any {
	const grace = 10 * time.Second // as the schema has it
	steady := p.pool.reach.steady()
	if steady >= timescale.Of(grace) {
		steady = max(steady, grace)
	}
	return append([]any{steady, p.pool.reach.recovered(), p.node.hold}, args...)
}

func (p DB) Arrive(afterOutage bool) { p.pool.reach.arrive(afterOutage) }

func (p DB) NodeID() int64 { return p.node.id }

func (p DB) LeaseAge(takenAt time.Time) time.Duration { return time.Since(takenAt) }

func (p DB) TakeOver(ctx context.Context, nodeID int64) error {
	p.Arrive(true)
	return p.query(ctx, walkTimeout, `WITH locks AS (DELETE FROM keeper_locks WHERE owner = $1),
			nodes AS (DELETE FROM keeper_nodes WHERE node = $1)
		UPDATE keeper_work SET leased_until = NULL WHERE owner = $1 AND leased_until IS NOT NULL`, []any{nodeID}, nil, nil)
}

func (p DB) StrayLeases(ctx context.Context) ([]string, error) {
	if !p.node.strays.Swap(false) {
		return nil, nil
	}
	return p.keys(ctx, walkTimeout, `SELECT key FROM keeper_work WHERE owner = $1 AND leased_until IS NOT NULL`, p.node.id)
}

const unleased = `SELECT entry FROM keeper_work WHERE entry >= $4 AND entry < $5 AND keeper_free(leased_at, leased_until, sent, $1, $2, $3) `

func (p DB) Waiting(ctx context.Context, in kv.Span, limit int) ([]string, error) {
	return p.keys(ctx, callTimeout, unleased+`ORDER BY entry LIMIT $6`, p.withGrace([]byte(in.From), []byte(in.To), limit)...)
}

func (p DB) Ranked(ctx context.Context, in kv.Span, offset, limit int) ([]string, error) {
	return p.keys(ctx, walkTimeout, unleased+`ORDER BY substr(entry, $7, $8), entry LIMIT $6`,
		p.withGrace([]byte(in.From), []byte(in.To), limit, offset+1, kv.StampSize)...)
}

func (p DB) Claim(ctx context.Context, entries []string, limit int, ttl time.Duration) ([]string, error) {
	return p.keys(context.WithoutCancel(ctx), timeFor(len(entries)), `SELECT keeper_claim($4, $1, $2, $3, $5, $6, $7)`,
		p.withGrace(p.node.id, byteas(entries), min(limit, len(entries)), ttl)...)
}

var errLeftStray = kv.Passing(errors.New("the database is failing, so the lease is left to run out"))

// Release does not wait in vain for a database that is failing: a queue may have hundreds of leases to give back.
func (p DB) Release(ctx context.Context, key string) error {
	if p.pool.reach.lost.Load() || p.node.unfit.Load() {
		p.node.strays.Store(true)
		return wrapPostgres(errLeftStray)
	}
	return p.query(ctx, callTimeout, `UPDATE keeper_work SET leased_until = NULL WHERE key = $1 AND owner = $2 AND leased_until IS NOT NULL`,
		[]any{[]byte(key), p.node.id}, nil, nil)
}

func (p DB) Lock(ctx context.Context, name string, ttl time.Duration) (bool, error) {
	return single[bool](ctx, p, callTimeout, `INSERT INTO keeper_locks AS k VALUES ($4, $5, now(), now() + $6::interval)
		ON CONFLICT (name) DO UPDATE SET owner = $5, leased_at = excluded.leased_at, leased_until = excluded.leased_until
		WHERE k.owner = $5 OR keeper_free(k.leased_at, k.leased_until, false, $1, $2, $3) RETURNING true`,
		p.withGrace([]byte(name), p.node.id, ttl)...)
}

func (p DB) Unlock(ctx context.Context, name string) error {
	return p.query(ctx, callTimeout, `DELETE FROM keeper_locks WHERE name = $1 AND owner = $2`, []any{[]byte(name), p.node.id}, nil, nil)
}

// Pace does not wait for the disk, which would cap the rate at one slot a sync.
func (p DB) Pace(ctx context.Context, name string, interval time.Duration) (time.Duration, error) {
	wait, err := single[time.Duration](ctx, p, callTimeout, `INSERT INTO keeper_slots AS k
		SELECT $1, clock_timestamp() FROM set_config('synchronous_commit', 'off', true)
		ON CONFLICT (name) DO UPDATE SET last = greatest(k.last + $2::interval, clock_timestamp())
		RETURNING last - clock_timestamp()`, []byte(name), interval+time.Microsecond-1)
	return max(wait, 0), err
}
