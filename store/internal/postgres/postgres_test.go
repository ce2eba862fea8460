package postgres

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"keeper/internal/testing/pgtest"
	"keeper/store/internal/check"
	"keeper/store/internal/kv"
	"keeper/store/internal/kv/kvtest"
)

func newConfig(t *testing.T) Config { return Config{URL: pgtest.URL(t), NoSync: true} }

func ownServer(t *testing.T) (*pgtest.Server, Config) {
	t.Parallel()
	server := pgtest.NewServer(t)
	return server, Config{URL: server.URL(t)}
}

func mayCreate() error { return nil }

// tryOpen starts a node, and makes the store if there is none.
func tryOpen(ctx context.Context, o Config) (DB, error) {
	site, err := Enter(ctx, o, mayCreate)
	if err != nil {
		return DB{}, err
	}
	err = site.Create(ctx, []kv.Write{{Key: kv.HeaderKey, Value: kv.Header{Format: kv.Format}.Encode()}})
	if err == nil {
		_, err = site.Open(ctx)
	}
	if err != nil {
		site.Leave()
	}
	return site.db, err
}

func open(t *testing.T, o Config) DB {
	t.Helper()
	db, err := tryOpen(t.Context(), o)
	check.OK(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func probe(db DB) error { return kvtest.Update(db, kv.ProbeKey) }

// sql runs a statement as another program would.
func sql(t *testing.T, o Config, statement string) {
	conn := check.Must(pgx.Connect(t.Context(), o.URL))
	check.Must(conn.Exec(t.Context(), statement))
	check.OK(t, conn.Close(t.Context()))
}

func TestTheSuiteOfAllBackends(t *testing.T) {
	pgtest.URL(t) // keeps the server up between the cases
	t.Parallel()
	kvtest.Run(t, func(t *testing.T) kv.Site {
		site := check.Must(Enter(t.Context(), newConfig(t), mayCreate))
		t.Cleanup(site.Leave)
		return site
	})
}

func TestWatchesOfTwoNodesTakeTurnsBehindAPooler(t *testing.T) {
	server, o := ownServer(t)
	server.AddRole(t, "pw")
	o.URL = pgtest.RoleURL("pw", server.NewPooler(t, "pw", "pool_mode = session"))
	nodes := []DB{open(t, o), open(t, o)}
	for round := range 20 {
		prefix := fmt.Sprintf("K%s%02d", kv.Field(""), round)
		outcomes := make([]error, len(nodes))
		var both sync.WaitGroup
		for i, db := range nodes {
			key := fmt.Sprint("c", round, "-", i)
			w := kvtest.New(key, kv.Entry(prefix, key))
			w.Watch = kv.Watch{Prefix: prefix}
			both.Go(func() { outcomes[i] = db.Commit(t.Context(), []kv.Write{w}) })
		}
		both.Wait()
		check.Is(t, errors.Join(outcomes...), kv.ErrConflict)
		check.Same(t, "entries", check.Must(nodes[0].Count(t.Context(), kv.Under(prefix))), 1)
	}
}
