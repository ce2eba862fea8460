package store

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/pgtest"
	"keeper/store/internal/check"
	"keeper/store/internal/kv"
)

var t0 = time.Date(2030, 3, 1, 12, 0, 0, 0, time.UTC)

func fileOptions(t testing.TB) Options {
	dir := t.TempDir()
	return Options{Path: filepath.Join(dir, "keeper.db"), KeyFile: filepath.Join(dir, "key"), GenerateKey: true, NoSync: true}
}

func postgresOptions(t testing.TB) Options {
	o := fileOptions(t)
	o.Path, o.PostgresURL = "", secret.Value(pgtest.URL(t))
	return o
}

// onBoth runs a test against each backend. Such tests overlap, and so share one server.
func onBoth(t *testing.T, test func(t *testing.T, o Options)) {
	t.Run("bbolt", func(t *testing.T) { test(t, fileOptions(t)) })
	o := sharedOptions(t)
	t.Parallel()
	t.Run("postgres", func(t *testing.T) {
		if o.PostgresURL == "" {
			t.Skip("set KEEPER_TEST_POSTGRES=1 to test against PostgreSQL")
		}
		test(t, o)
	})
}

func sharedOptions(t *testing.T) Options {
	if !pgtest.Enabled() {
		return Options{}
	}
	return postgresOptions(t)
}

func open(t testing.TB, o Options) *Store {
	t.Helper()
	s, err := Open(context.Background(), o)
	ok(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

var (
	ok         = check.OK
	is         = check.Is
	says       = check.Says
	eventually = check.Eventually
)

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	check.Same(t, what, got, want)
}

func sample(id string) *connection.Connection {
	return &connection.Connection{
		ID: id, Provider: "books", Email: "accounts-" + id + "@example.com", Status: connection.Active,
		CreatedAt: t0, NextRefreshAt: t0, Grant: connection.Grant{RefreshToken: secret.Value("refresh-" + id)},
	}
}

func samples(n int) []*connection.Connection {
	all := make([]*connection.Connection, n)
	for i := range all {
		all[i] = sample(fmt.Sprintf("c%05d", i))
	}
	return all
}

func mail(key string, due time.Time) connection.Notice {
	return connection.Notice{Key: key, Channel: connection.MailChannel, Kind: connection.Reminder, To: "accounts@example.com", DueAt: due}
}

var books = Queue{Provider: "books"}

func ids(all []*connection.Connection) (ids []string) {
	for _, c := range all {
		ids = append(ids, c.ID)
	}
	return ids
}

func noticeKeys(all []connection.Notice) (keys []string) {
	for _, n := range all {
		keys = append(keys, n.Key)
	}
	return keys
}

func put(t testing.TB, s *Store, all ...*connection.Connection) {
	t.Helper()
	ok(t, s.UpdateMany(context.Background(), ids(all), func(i int, e *Edit) error {
		e.Connection = all[i]
		return nil
	}))
}

func refreshed(e *Edit) error {
	e.Connection.Grant.Refreshes++
	return nil
}

// spoil flips one bit of a stored value, counting from its end if at is negative.
func spoil(t *testing.T, s *Store, key string, at int) {
	t.Helper()
	w := rawWrite(t, s, key)
	w.Value[(at+len(w.Value))%len(w.Value)] ^= 1
	ok(t, s.db.Commit(t.Context(), []kv.Write{w}))
}

// rawWrite would put a record back as it is.
func rawWrite(t *testing.T, s *Store, key string) (w kv.Write) {
	t.Helper()
	ok(t, s.db.View(t.Context(), []string{key}, func(_ int, version int64, value []byte) {
		entries, _ := kv.EntriesOf(value)
		w = kv.Write{Key: key, Expect: version, Value: bytes.Clone(value), Was: entries, Now: entries}
	}))
	return w
}
