package store

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/internal/rules/connection"
)

// prepared is the commit that an edit of some connections would make.
func prepared(t *testing.T, s *Store, edit func(*Edit) error, ids ...string) *pending {
	t.Helper()
	c, keys := change{key: s.key}, make([]string, len(ids))
	for i, id := range ids {
		keys[i] = connectionKind + id
	}
	ok(t, s.editAll(t.Context(), &c, keys, func(_ int, e *Edit) error { return edit(e) }))
	return newPending(c.writes)
}

func TestCommitsThatShareAStatementEachHaveTheirOwnOutcome(t *testing.T) {
	o, ctx := postgresOptions(t), t.Context()
	t.Parallel()
	s, other := open(t, o), open(t, o)
	put(t, s, sample("good"), sample("beside-stale"), sample("stale"), sample("leased"), sample("marked"), sample("deleted"))
	fail := func(e *Edit) error { e.Connection.Status = connection.Failing; return nil }
	create := func(id string) *pending {
		return prepared(t, s, func(e *Edit) error { e.Connection = sample(id); return nil }, id)
	}
	group := []*pending{
		prepared(t, s, fail, "good"),
		prepared(t, s, fail, "beside-stale", "stale"),
		prepared(t, s, func(e *Edit) error { e.Lease = time.Hour; return fail(e) }, "leased"),
		prepared(t, s, markInFlight, "marked"),
		prepared(t, s, func(e *Edit) error { e.Connection = nil; return nil }, "deleted"),
		create("new"), create("raced"),
	}
	ok(t, other.Update(ctx, "stale", refreshed))
	ok(t, other.Update(ctx, "leased", lease(time.Hour)))
	put(t, other, sample("raced"))
	group[2].writes[0].expect = rawWrite(t, s, "cleased").expect

	s.db.(postgres).commitGroup(group)
	for i, want := range []error{nil, errConflict, ErrLeased, nil, nil, nil, errConflict} {
		same(t, group[i].writes[0].key, group[i].outcome, want)
	}
	same(t, "beside a stale one", must(s.Get(ctx, "beside-stale")), sample("beside-stale"))
	same(t, "marked", must(s.Get(ctx, "marked")), marked(sample("marked")))
	same(t, "counts", must(s.Counts(ctx))["books"], map[connection.Status]int{connection.Failing: 1, connection.Active: 6})
	is(t, other.Update(ctx, "marked", lease(time.Hour)), ErrLeased)
}

func TestACommitThatTheServerRefusesFailsAlone(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	s := open(t, o)
	put(t, s, samples(5)...)
	sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT untouchable CHECK (key <> 'cc00003') NOT VALID`)
	var group []*pending
	for _, id := range ids(samples(5)) {
		group = append(group, prepared(t, s, refreshed, id))
	}
	s.db.(postgres).commitGroup(group)
	for i, id := range ids(samples(5)) {
		if i == 3 {
			says(t, group[i].outcome, "untouchable")
		} else {
			ok(t, group[i].outcome)
			same(t, id, must(s.Get(t.Context(), id)).Grant.Refreshes, 1)
		}
	}
}

func TestTwoCommitsOfOneRecordNeverShareAStatement(t *testing.T) {
	ab, b, c := newPending([]write{{key: "a"}, {key: "b"}}), newPending([]write{{key: "b"}}), newPending([]write{{key: "c"}})
	group, rest := chooseCommits([]*pending{ab, b, c})
	same(t, "group", group, []*pending{ab, c})
	same(t, "rest", rest, []*pending{b})
}

func TestReadsThatShareAStatementEachGetTheirOwnRecord(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	s := open(t, o)
	put(t, s, sample("a"), sample("b"))
	var group []*sharedRead
	for _, key := range []string{"cb", "cabsent", "ca", "cb"} {
		group = append(group, &sharedRead{key: key, done: make(chan struct{})})
	}
	s.db.(postgres).readGroup(group)
	for _, r := range group {
		want := rawWrite(t, s, r.key)
		ok(t, r.err)
		same(t, r.key, write{expect: r.version, value: r.value}, write{expect: want.expect, value: want.value})
	}
}

// begin opens a transaction of another program's.
func begin(t *testing.T, o Options, statement string) (end func()) {
	conn := must(pgx.Connect(t.Context(), o.PostgresURL.Reveal()))
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	must(conn.Exec(t.Context(), "BEGIN; "+statement))
	return func() { must(conn.Exec(t.Context(), "ROLLBACK")) }
}

func TestALockedRowHoldsUpNoOtherCommitAndIsNoOutage(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	s := open(t, o)
	put(t, s, samples(5)...)
	begin(t, o, `SELECT FROM keeper_records WHERE key = 'cc00000' FOR UPDATE`)
	var group []*pending
	for _, id := range ids(samples(5)) {
		group = append(group, prepared(t, s, refreshed, id))
	}
	db := s.db.(postgres)
	go db.commitGroup(group)
	for _, c := range group[1:] {
		<-c.done
		ok(t, c.outcome)
	}
	select {
	case <-group[0].done:
		t.Error("the others waited as long as the locked one")
	default:
	}
	<-group[0].done
	is(t, group[0].outcome, ErrLocked)
	same(t, "since the last outage", db.pool.reach.recovered(), time.Hour)
}

func TestARecordThatTheServerCannotReadFailsAlone(t *testing.T) {
	o := postgresOptions(t)
	t.Parallel()
	s := open(t, o)
	put(t, s, sample("a"), sample("b"), sample("c"))
	sql(t, o, `CREATE VIEW damaged AS SELECT key, version / (key <> 'cb')::integer AS version, value FROM keeper_records`)
	db := s.db.(postgres)
	db.records = "damaged"
	var group []*sharedRead
	for _, key := range []string{"ca", "cb", "cc"} {
		group = append(group, &sharedRead{key: key, done: make(chan struct{})})
	}
	db.readGroup(group)
	says(t, group[1].err, "division by zero")
	for _, r := range []*sharedRead{group[0], group[2]} {
		ok(t, r.err)
		same(t, r.key, r.value, rawWrite(t, s, r.key).value)
	}
}

func TestALeaseOutlastsWhatKeepsItsAnswerFromBeingStored(t *testing.T) {
	conclude := func(e *Edit) error { e.Release = true; return refreshed(e) }
	for name, obstruct := range map[string]func(t *testing.T, o Options, holder, other *Store) (mend func()){
		"its row is refused": func(t *testing.T, o Options, holder, _ *Store) func() {
			sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT wrong CHECK (key <> 'cx') NOT VALID`)
			says(t, holder.Update(t.Context(), "x", conclude), "wrong")
			return func() { sql(t, o, `ALTER TABLE keeper_records DROP CONSTRAINT wrong`) }
		},
		"every write is refused": func(t *testing.T, o Options, _, other *Store) func() {
			sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT wrong CHECK (false) NOT VALID`)
			says(t, other.Probe(t.Context()), "wrong")
			return func() { sql(t, o, `ALTER TABLE keeper_records DROP CONSTRAINT wrong`) }
		},
		"every read is refused": func(t *testing.T, o Options, _, other *Store) func() {
			sql(t, o, `ALTER TABLE keeper_records RENAME TO aside`)
			says(t, other.Probe(t.Context()), "keeper_records")
			return func() { sql(t, o, `ALTER TABLE aside RENAME TO keeper_records`) }
		},
		"the lease is locked": func(t *testing.T, o Options, _, other *Store) func() {
			end := begin(t, o, `SELECT FROM keeper_work FOR UPDATE`)
			same(t, "hazards", len(must(other.Hazards(t.Context(), Node{}))), 1)
			return end
		},
	} {
		t.Run(name, func(t *testing.T) {
			o, ctx := postgresOptions(t), t.Context()
			t.Parallel()
			holder, other := open(t, o), open(t, o)
			put(t, holder, sample("x"))
			ok(t, holder.Update(ctx, "x", lease(time.Microsecond)))
			obstruct(t, o, holder, other)()
			ok(t, other.Probe(ctx))
			is(t, other.Update(ctx, "x", lease(time.Hour)), ErrLeased)
			ok(t, holder.Update(ctx, "x", conclude))
			ok(t, other.Update(ctx, "x", lease(time.Hour)))
		})
	}
}

func TestOnlyAnotherProgramsLocksThatBlockWritesAreAHazard(t *testing.T) {
	o, ctx := postgresOptions(t), t.Context()
	t.Parallel()
	s := open(t, o)
	put(t, s, sample("x"))
	begin(t, o, `SELECT FROM keeper_records`) // as pg_dump does
	ok(t, s.db.(postgres).pool.transact(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		must(tx.Exec(ctx, `SELECT FROM keeper_records FOR UPDATE`))
		same(t, "keeper's own", len(must(s.Hazards(ctx, Node{}))), 0)
		return nil
	}))
	end := begin(t, o, `DELETE FROM keeper_counts`)
	same(t, "subject", must(s.Hazards(ctx, Node{}))[0].Subject, "Another program holds locks on keeper's tables")
	end()
	same(t, "afterwards", len(must(s.Hazards(ctx, Node{}))), 0)
}
