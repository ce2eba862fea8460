package store

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

var markedAt = t0.Add(-time.Minute + 1)

func markInFlight(e *Edit) error {
	e.Lease = time.Hour
	e.Connection.MarkInFlight(markedAt)
	return nil
}

func marked(c *connection.Connection) *connection.Connection {
	c.MarkInFlight(markedAt)
	return c
}

func TestAMarkLeavesTheSealedPartAloneAndOutlastsARestart(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		put(t, s, sample("x"))
		before := rawWrite(t, s, "cx")
		ok(t, s.Update(ctx, "x", markInFlight))
		same(t, "sealed part", kv.SealedPart(rawWrite(t, s, "cx").Value), kv.SealedPart(before.Value))
		is(t, s.db.Commit(ctx, []kv.Write{before}), kv.ErrConflict)
		ok(t, s.Release(ctx, "x"))
		ok(t, s.Close())

		s = open(t, o)
		same(t, "read", must(s.Get(ctx, "x")), marked(sample("x")))
		same(t, "read for a token", must(s.GetWithoutHistory(ctx, "x")), marked(sample("x")))
		indexed := must(s.db.Scan(ctx, kv.Span{From: "!", To: "Z"}, 99))

		put(t, s, marked(sample("x")))
		same(t, "the index, as a whole write makes it", must(s.db.Scan(ctx, kv.Span{From: "!", To: "Z"}, 99)), indexed)
		put(t, s, sample("x"))
		same(t, "settled", must(s.Get(ctx, "x")), sample("x"))
	})
}

func TestAnEditThatDoesMoreThanMarkIsWrittenWhole(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, want := open(t, o), marked(sample("x"))
		put(t, s, sample("x"))
		ok(t, s.Update(t.Context(), "x", func(e *Edit) error {
			e.Connection.Grant.Spare = "spare"
			return markInFlight(e)
		}))
		want.Grant.Spare = "spare"
		same(t, "read", must(s.Get(t.Context(), "x")), want)
	})
}

func TestARefreshWhoseAnswerCouldNotWaitInTheStateFolderIsMarkedWhole(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		for size, whole := range map[int]bool{3 << 10: false, 4 << 10: true} {
			c, token := sample("x"), secret.Value(strings.Repeat("t", size))
			c.Grant.AccessToken, c.Grant.RefreshToken = token, token
			put(t, s, c)
			before := kv.SealedPart(rawWrite(t, s, "cx").Value)
			ok(t, s.Update(t.Context(), "x", markInFlight))
			same(t, "written whole", !bytes.Equal(kv.SealedPart(rawWrite(t, s, "cx").Value), before), whole)
			same(t, "read", must(s.Get(t.Context(), "x")), marked(c))
		}
	})
}

func TestAConnectionMadeAgainHasNoMarkOfTheOneDeleted(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		put(t, s, sample("x"))
		ok(t, s.Update(ctx, "x", markInFlight))
		ok(t, s.Update(ctx, "x", func(e *Edit) error { e.Connection = nil; return nil }))
		_, err := s.Get(ctx, "x")
		is(t, err, ErrNotFound)
		put(t, s, sample("x"))
		same(t, "read", must(s.Get(ctx, "x")), sample("x"))
	})
}

func TestAMarkOutlastsARekeyABackupAndARestore(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		put(t, s, sample("x"))
		ok(t, s.Update(ctx, "x", markInFlight))
		var backup bytes.Buffer
		ok(t, s.Backup(ctx, &backup))
		ok(t, s.Close())

		file, restored := filepath.Join(t.TempDir(), "backup.db"), fileOptions(t)
		ok(t, os.WriteFile(file, backup.Bytes(), 0o600))
		restored.KeyFile = o.KeyFile
		must(Restore(ctx, restored, file))
		same(t, "restored", must(open(t, restored).Get(ctx, "x")), marked(sample("x")))

		must(Rekey(ctx, o))
		same(t, "rekeyed", must(open(t, o).Get(ctx, "x")), marked(sample("x")))
	})
}
