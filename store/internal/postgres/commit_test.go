package postgres

import (
	"context"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"keeper/store/internal/check"
	"keeper/store/internal/kv"
	"keeper/store/internal/kv/kvtest"
)

var five = []string{"cc00000", "cc00001", "cc00002", "cc00003", "cc00004"}

// prepared is a commit that would write some records again.
func prepared(db DB, keys ...string) *kv.Pending {
	var writes []kv.Write
	for _, key := range keys {
		writes = append(writes, check.Must(kvtest.Next(db, key)))
	}
	return kv.NewPending(writes)
}

func TestCommitsThatShareAStatementEachHaveTheirOwnOutcome(t *testing.T) {
	o := newConfig(t)
	t.Parallel()
	s, other := open(t, o), open(t, o)
	kvtest.Put(t, s, "cgood", "cbeside-stale", "cstale", "cleased", "ctaken", "cdeleted", "cwatching", "cmisled")
	check.OK(t, kvtest.Update(other, "cleased", kvtest.Lease(time.Hour)))
	edited := func(key string, edit func(*kv.Write)) *kv.Pending {
		w := check.Must(kvtest.Next(s, key))
		edit(&w)
		return kv.NewPending([]kv.Write{w})
	}
	wants := map[*kv.Pending]error{
		prepared(s, "cgood"):                                                       nil,
		prepared(s, "cbeside-stale", "cstale"):                                     kv.ErrConflict,
		edited("cleased", kvtest.Lease(time.Hour)):                                 kv.ErrLeased,
		edited("ctaken", kvtest.Lease(time.Hour)):                                  nil,
		edited("cdeleted", kvtest.Delete):                                          nil,
		edited("cwatching", func(w *kv.Write) { w.Watch = kv.Watch{Prefix: "K"} }): nil,
		edited("cmisled", func(w *kv.Write) { w.Watch = kv.Watch{Prefix: "B"} }):   kv.ErrConflict,
		kv.NewPending([]kv.Write{kvtest.New("cnew")}):                              nil,
		kv.NewPending([]kv.Write{kvtest.New("craced")}):                            kv.ErrConflict,
	}
	check.OK(t, kvtest.Update(other, "cstale"))
	kvtest.Put(t, other, "craced")

	s.commitGroup(slices.SortedFunc(maps.Keys(wants), func(a, b *kv.Pending) int { return strings.Compare(a.Writes[0].Key, b.Writes[0].Key) }))
	for c, want := range wants {
		w := c.Writes[0]
		check.Same(t, w.Key, c.Outcome, want)
		check.Same(t, w.Key+" is as it was", check.Must(kvtest.Next(s, w.Key)).Expect == w.Expect, want != nil && w.Key != "craced")
	}
	check.Same(t, "counts", slices.Collect(maps.Values(check.Must(s.Tally(t.Context(), kv.Under("B"))))), []int{9})
	check.Is(t, kvtest.Update(other, "ctaken", kvtest.Lease(time.Hour)), kv.ErrLeased)
}

func TestACommitThatTheServerRefusesFailsAlone(t *testing.T) {
	o := newConfig(t)
	t.Parallel()
	s := open(t, o)
	kvtest.Put(t, s, five...)
	sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT untouchable CHECK (key <> 'cc00003') NOT VALID`)
	var group []*kv.Pending
	for _, id := range five {
		group = append(group, prepared(s, id))
	}
	s.commitGroup(group)
	for i, id := range five {
		if i == 3 {
			check.Says(t, group[i].Outcome, "untouchable")
		} else {
			check.OK(t, group[i].Outcome)
			check.Same(t, id, check.Must(kvtest.Next(s, id)).Expect, kv.VersionOf(group[i].Writes[0].Value))
		}
	}
}

func TestTwoCommitsOfOneRecordOrWatchNeverShareAStatement(t *testing.T) {
	watch := kv.Watch{Prefix: "K"}
	ab := kv.NewPending([]kv.Write{{Key: "a"}, {Key: "b"}})
	b := kv.NewPending([]kv.Write{{Key: "b"}})
	c := kv.NewPending([]kv.Write{{Key: "c", Watch: watch}})
	d := kv.NewPending([]kv.Write{{Key: "d", Watch: watch}})
	group, rest := chooseCommits([]*kv.Pending{ab, b, c, d})
	check.Same(t, "group", group, []*kv.Pending{ab, c})
	check.Same(t, "rest", rest, []*kv.Pending{b, d})
}

func TestReadsThatShareAStatementEachGetTheirOwnRecord(t *testing.T) {
	o := newConfig(t)
	t.Parallel()
	s := open(t, o)
	kvtest.Put(t, s, "ca", "cb")
	var group []*sharedRead
	for _, key := range []string{"cb", "cabsent", "ca", "cb"} {
		group = append(group, &sharedRead{key: key, done: make(chan struct{})})
	}
	s.readGroup(group)
	for _, r := range group {
		version, value, err := kvtest.Read(s, r.key)
		check.OK(t, err)
		check.OK(t, r.err)
		check.Same(t, "version of "+r.key, r.version, version)
		check.Same(t, "value of "+r.key, r.value, value)
	}
}

// begin opens a transaction of another program's.
func begin(t *testing.T, o Config, statement string) (end func()) {
	conn := check.Must(pgx.Connect(t.Context(), o.URL))
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	check.Must(conn.Exec(t.Context(), "BEGIN; "+statement))
	return func() { check.Must(conn.Exec(t.Context(), "ROLLBACK")) }
}

func TestALockedRowHoldsUpNoOtherCommitAndIsNoOutage(t *testing.T) {
	o := newConfig(t)
	t.Parallel()
	s := open(t, o)
	kvtest.Put(t, s, five...)
	begin(t, o, `SELECT FROM keeper_records WHERE key = 'cc00000' FOR UPDATE`)
	var group []*kv.Pending
	for _, id := range five {
		group = append(group, prepared(s, id))
	}
	db := s
	go db.commitGroup(group)
	for _, c := range group[1:] {
		<-c.Done
		check.OK(t, c.Outcome)
	}
	select {
	case <-group[0].Done:
		t.Error("the others waited as long as the locked one")
	default:
	}
	<-group[0].Done
	check.Is(t, group[0].Outcome, kv.ErrLocked)
	check.Same(t, "since the last outage", db.pool.reach.recovered(), time.Hour)
}

func TestARecordThatTheServerCannotReadFailsAlone(t *testing.T) {
	o := newConfig(t)
	t.Parallel()
	s := open(t, o)
	kvtest.Put(t, s, "ca", "cb", "cc")
	sql(t, o, `CREATE VIEW damaged AS SELECT key, version / (key <> 'cb')::integer AS version, value FROM keeper_records`)
	db := s
	db.records = "damaged"
	var group []*sharedRead
	for _, key := range []string{"ca", "cb", "cc"} {
		group = append(group, &sharedRead{key: key, done: make(chan struct{})})
	}
	db.readGroup(group)
	check.Says(t, group[1].err, "division by zero")
	for _, r := range []*sharedRead{group[0], group[2]} {
		check.OK(t, r.err)
		check.Same(t, r.key, string(kv.SealedPart(r.value)), "body of "+r.key)
	}
}

func TestALeaseOutlastsWhatKeepsItsAnswerFromBeingStored(t *testing.T) {
	for name, obstruct := range map[string]func(t *testing.T, o Config, holder, other DB) (mend func()){
		"its row is refused": func(t *testing.T, o Config, holder, _ DB) func() {
			sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT wrong CHECK (key <> 'cx') NOT VALID`)
			check.Says(t, kvtest.Update(holder, "cx", kvtest.Release), "wrong")
			return func() { sql(t, o, `ALTER TABLE keeper_records DROP CONSTRAINT wrong`) }
		},
		"every write is refused": func(t *testing.T, o Config, _, other DB) func() {
			sql(t, o, `ALTER TABLE keeper_records ADD CONSTRAINT wrong CHECK (false) NOT VALID`)
			check.Says(t, probe(other), "wrong")
			return func() { sql(t, o, `ALTER TABLE keeper_records DROP CONSTRAINT wrong`) }
		},
		"every read is refused": func(t *testing.T, o Config, _, other DB) func() {
			sql(t, o, `ALTER TABLE keeper_records RENAME TO aside`)
			check.Says(t, probe(other), "keeper_records")
			return func() { sql(t, o, `ALTER TABLE aside RENAME TO keeper_records`) }
		},
		"the lease is locked": func(t *testing.T, o Config, _, other DB) func() {
			end := begin(t, o, `SELECT FROM keeper_work FOR UPDATE`)
			check.Same(t, "hazards", len(check.Must(other.Hazards(t.Context()))), 1)
			return end
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := newConfig(t)
			t.Parallel()
			holder, other := open(t, o), open(t, o)
			kvtest.Put(t, holder, "cx")
			check.OK(t, kvtest.Update(holder, "cx", kvtest.Lease(time.Microsecond)))
			obstruct(t, o, holder, other)()
			check.OK(t, probe(other))
			check.Is(t, kvtest.Update(other, "cx", kvtest.Lease(time.Hour)), kv.ErrLeased)
			check.OK(t, kvtest.Update(holder, "cx", kvtest.Release))
			check.OK(t, kvtest.Update(other, "cx", kvtest.Lease(time.Hour)))
		})
	}
}

func TestOnlyAnotherProgramsLocksThatBlockWritesAreAHazard(t *testing.T) {
	o, ctx := newConfig(t), t.Context()
	t.Parallel()
	s := open(t, o)
	kvtest.Put(t, s, "cx")
	begin(t, o, `SELECT FROM keeper_records`) // as pg_dump does
	check.OK(t, s.pool.transact(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		check.Must(tx.Exec(ctx, `SELECT FROM keeper_records FOR UPDATE`))
		check.Same(t, "keeper's own", len(check.Must(s.Hazards(ctx))), 0)
		return nil
	}))
	end := begin(t, o, `DELETE FROM keeper_counts`)
	check.Same(t, "subject", check.Must(s.Hazards(ctx))[0].Subject, "Another program holds locks on keeper's tables")
	end()
	check.Same(t, "afterwards", len(check.Must(s.Hazards(ctx))), 0)
}
