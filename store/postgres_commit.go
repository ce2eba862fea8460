package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// mostSharing is the most records that a commit may write and still share a statement. Callers would wait for a larger one.
const mostSharing = 16

func (p postgres) commit(_ context.Context, writes []write) error {
	c := newPending(writes)
	switch {
	case len(writes) > mostSharing || p.tx != nil:
		p.commitGroup([]*pending{c})
	case len(c.watches) > 0:
		p.watchers.add(c)
	default:
		p.commits.add(c)
	}
	<-c.done
	if c.outcome == nil {
		p.node.unfit.Store(false)
	}
	p.heedProbe(writes[0].key, c.outcome)
	return c.outcome
}

// chooseCommits takes commits of which no two write one record, or watch one part of the index.
func chooseCommits(waiting []*pending) (group, rest []*pending) {
	written := make(map[string]bool, min(len(waiting), mostShared))
	watched := map[string]bool{}
	clashes := func(w write) bool { return written[w.key] || watched[w.watch.prefix] }
	for _, c := range waiting {
		if len(written) >= mostShared || slices.ContainsFunc(c.writes, clashes) {
			rest = append(rest, c)
			continue
		}
		for _, w := range c.writes {
			written[w.key] = true
		}
		for _, w := range c.watches {
			watched[w.prefix] = true
		}
		group = append(group, c)
	}
	return group, rest
}

const (
	plainCommit = `SELECT * FROM keeper_commit($4, $1, $2, $3, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17)`
	// watchingCommit turns a part whose watch fails into a conflict, by having it expect a version that no record has.
	watchingCommit = `SELECT * FROM keeper_commit($4, $1, $2, $3, $5, $6, ARRAY(
			SELECT CASE WHEN part = ANY (ARRAY(
				SELECT watcher FROM unnest($18::integer[], $19::bytea[], $20::bytea[], $21::integer[]) AS w (watcher, low, high, entries)
				WHERE entries <> (SELECT count(*) FROM keeper_index WHERE entry >= low AND entry < high)
			)) THEN 2 ELSE expect END
			FROM unnest($5::integer[], $7::bigint[]) WITH ORDINALITY AS u (part, expect, place) ORDER BY place
		), $8, $9, $10, $11, $12, $13, $14, $15, $16, $17)`
)

// sendCommit takes one round trip. Commits with a watch take turns under one lock, since one for each of an import's
// rows would overflow the server's table of locks. It is taken by a statement of its own, in the same transaction,
// so that the next one sees what the last holder wrote.
func (p postgres) sendCommit(c *commitColumns) (conflicts, leased []int, err error) {
	args := p.withGrace(p.node.id, c.parts, c.keys, c.expects, c.versions, c.values, c.keeps, c.works, c.leases, c.releases,
		c.gone.parts, c.gone.entries, c.added.parts, c.added.entries)
	err = p.call(context.Background(), timeFor(len(c.keys)), func(ctx context.Context, conn *pgx.Conn) error {
		w := c.watches
		if len(w.parts) == 0 {
			return conn.QueryRow(ctx, plainCommit, args...).Scan(&conflicts, &leased)
		}
		var batch pgx.Batch
		batch.Queue(`SELECT pg_advisory_xact_lock(` + watchLock + `)`)
		commit := batch.Queue(watchingCommit, append(args, w.parts, w.lows, w.highs, w.entries)...)
		commit.QueryRow(func(row pgx.Row) error { return row.Scan(&conflicts, &leased) })
		return conn.SendBatch(ctx, &batch).Close()
	})
	return conflicts, leased, err
}

// commitGroup makes commits in one transaction, and gives each its own outcome. It is never cancelled.
func (p postgres) commitGroup(group []*pending) {
	c := columnsOf(group)
	// The server limits each wait for a lock and not their sum, so a commit that is alone waits in short tries.
	patient := len(group) == 1 && p.tx == nil
	until := time.Now().Add(lockPatience + time.Duration(len(c.keys))*timePerRecord)
	conflicts, leased, err := p.sendCommit(&c)
	for errors.Is(err, ErrLocked) && patient && time.Now().Before(until) {
		conflicts, leased, err = p.sendCommit(&c)
	}
	switch code := sqlState(err); {
	case refused(err) && len(group) > 1:
		eachAlone(group, p.commitGroup)
		return
	case code == uniqueViolation, code == deadlock:
		err = errConflict
	case refused(err):
		p.prolong(group[0].writes)
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("%w (the server is silent, or is waiting for a synchronous standby)", err)
	}
	for part, c := range group {
		switch {
		case err != nil:
			c.outcome = err
		case slices.Contains(conflicts, part):
			c.outcome = errConflict
		case slices.Contains(leased, part):
			c.outcome = ErrLeased
		}
		close(c.done)
	}
}

// commitColumns are the arguments of keeper_commit. A part is a commit's place in its group.
type commitColumns struct {
	parts, keeps        []int32
	keys, values, works [][]byte
	expects, versions   []int64
	leases              []*time.Duration
	releases            []bool
	gone, added         entryColumns
	watches             watchColumns
}

type watchColumns struct {
	parts, entries []int32
	lows, highs    [][]byte
}

func (c *watchColumns) add(part int32, watches []watch) {
	for _, w := range watches {
		in := under(w.prefix)
		c.parts = append(c.parts, part)
		c.lows = append(c.lows, []byte(in.from))
		c.highs = append(c.highs, []byte(in.to))
		c.entries = append(c.entries, int32(w.entries))
	}
}

type entryColumns struct {
	parts   []int32
	entries [][]byte
}

// add leaves out the entries of the work queues, which are kept beside the leases.
func (c *entryColumns) add(part int32, entries []string) {
	for _, e := range entries {
		if !isWork(e) {
			c.parts, c.entries = append(c.parts, part), append(c.entries, []byte(e))
		}
	}
}

func columnsOf(group []*pending) (c commitColumns) {
	type row struct {
		*write
		part int32
	}
	rows := make([]row, 0, len(group))
	for part, p := range group {
		for i := range p.writes {
			rows = append(rows, row{&p.writes[i], int32(part)})
		}
		c.gone.add(int32(part), p.gone)
		c.added.add(int32(part), p.added)
		c.watches.add(int32(part), p.watches)
	}
	slices.SortFunc(rows, func(a, b row) int { return strings.Compare(a.key, b.key) })
	n := len(rows)
	c.parts, c.keeps, c.releases = make([]int32, n), make([]int32, n), make([]bool, n)
	c.keys, c.values, c.works = make([][]byte, n), make([][]byte, n), make([][]byte, n)
	c.expects, c.versions, c.leases = make([]int64, n), make([]int64, n), make([]*time.Duration, n)
	for i, r := range rows {
		c.parts[i], c.keeps[i], c.releases[i] = r.part, int32(r.keep), r.release
		c.keys[i], c.values[i] = []byte(r.key), r.value
		c.expects[i], c.versions[i] = r.expect, versionOf(r.value)
		if strings.HasPrefix(r.key, connectionKind) && r.value != nil {
			c.leases[i] = &r.lease
		}
		if at := slices.IndexFunc(r.now, isWork); at >= 0 {
			c.works[i] = []byte(r.now[at])
		}
	}
	return c
}
