//go:build linux

package bench

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"keeper/internal/app/api"
)

// newTemplate fills a store once, for both builds to work on copies of it.
func newTemplate(b *testing.B, l layout, count int, shape func(*api.Fields)) *site {
	l.template = true
	s := newSite(b, l)
	s.load(0, count, shape)
	if s.server != nil {
		s.sql(s.database, "VACUUM ANALYZE") // or the server would do it in each copy, while that is timed
	}
	return s
}

var copies atomic.Int64

// copyFor returns a site with the same provider, whose nodes run a program on a copy of the store.
// The copy is on disk by then, so that writing it slows no commit.
func (s *site) copyFor(b *testing.B, program string) *site {
	c := *s
	c.b = b
	c.database = fmt.Sprint("copy", copies.Add(1))
	c.makeNodes(program)
	if s.server != nil {
		c.sql("postgres", "CREATE DATABASE "+c.database+" TEMPLATE "+s.database+" STRATEGY FILE_COPY")
		return &c
	}
	must(b, os.MkdirAll(filepath.Dir(c.storeFile()), 0o700))
	from, err := os.Open(s.storeFile())
	must(b, err)
	to, err := os.OpenFile(c.storeFile(), os.O_CREATE|os.O_WRONLY, 0o600)
	must(b, err)
	_, err = io.Copy(to, from)
	must(b, errors.Join(err, to.Sync(), to.Close(), from.Close()))
	return &c
}

// discard frees the disk and the kernel's cache of a copy whose nodes have stopped.
func (s *site) discard() {
	if s.server != nil {
		s.sql("postgres", "DROP DATABASE "+s.database+" WITH (FORCE)")
	}
	must(s.b, os.RemoveAll(s.Dir))
}

func (s *site) storeFile() string { return filepath.Join(s.Dir, "state", "keeper.db") }

func (s *site) url(database string) string {
	return "postgres://postgres@" + s.server.Address() + "/" + database + "?sslmode=disable"
}

// sql has no time limit, unlike the server's own: to copy a million connections may take minutes.
func (s *site) sql(database, statement string) {
	ctx := s.b.Context()
	conn, err := pgconn.Connect(ctx, s.url(database))
	must(s.b, err)
	must(s.b, errors.Join(conn.Exec(ctx, statement).Close(), conn.Close(ctx)))
}
