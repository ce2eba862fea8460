package audit

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"keeper/internal/base/secret"
	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
)

var (
	request = httptest.NewRequest(http.MethodGet, "/", nil)
	worker  = &access.Key{Name: "worker", Secret: "the-key-of-the-worker"}
)

func holding(id string, token secret.Value) connection.Access {
	return connection.Access{ID: id, Token: token}
}

func TestManyReadersOfOneTokenDrawOneLineAndNoAllocation(t *testing.T) {
	var out bytes.Buffer
	l, c := New(slog.New(slog.NewTextHandler(&out, nil))), holding("a", "token")
	var readers sync.WaitGroup
	for range 20 {
		readers.Go(func() { l.Token(request, worker, c) })
	}
	readers.Wait()
	if n := testing.AllocsPerRun(100, func() { l.Token(request, worker, c) }); n != 0 || strings.Count(out.String(), "\n") != 1 {
		t.Errorf("%v allocations, and the log:\n%s", n, &out)
	}
}

func TestAFullLogStaysBoundedAndMissesNoFirstRead(t *testing.T) {
	var out bytes.Buffer
	l := New(slog.New(slog.NewTextHandler(&out, nil)))
	l.room = 4
	for _, token := range []secret.Value{"first", "second"} {
		for i := range 2000 {
			l.Token(request, worker, holding(fmt.Sprint(i), token))
		}
	}
	held := 0
	for i := range l.seen {
		held += len(l.seen[i].last)
	}
	if lines := strings.Count(out.String(), "\n"); lines != 4000 || held > shards*l.room {
		t.Errorf("%d lines, and %d remembered", lines, held)
	}
}

// BenchmarkRepeatedRead is what the log adds to the read of a 1 KB token, among 100,000 connections.
func BenchmarkRepeatedRead(b *testing.B) {
	l, token := New(slog.New(slog.NewTextHandler(io.Discard, nil))), secret.Value(strings.Repeat("t", 1024))
	all := make([]connection.Access, 100_000)
	for i := range all {
		all[i] = holding(fmt.Sprint(i), token)
		l.Token(request, worker, all[i])
	}
	for i := 0; b.Loop(); i++ {
		l.Token(request, worker, all[i%len(all)])
	}
}
