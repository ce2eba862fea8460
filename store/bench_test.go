package store

import (
	"context"
	goflag "flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

var benchSize = goflag.Int("connections", 10_000, "how many connections the benchmarks store")

func benchID(i int) string { return fmt.Sprintf("c%07d", i) }

// realistic has 2 KB of tokens and ten events of history.
func realistic(i int) *connection.Connection {
	c, token := sample(benchID(i)), secret.Value(strings.Repeat("t", 1024))
	random := rand.New(rand.NewPCG(1, uint64(i)))
	upTo := func(most time.Duration) time.Duration { return time.Duration(random.Int64N(int64(most))) }
	c.NextRefreshAt = t0.Add(-upTo(time.Hour))
	c.Grant = connection.Grant{
		AccessToken: token, RefreshToken: token, TokenType: "Bearer", AuthorizedAt: t0, IssuedAt: t0, LastRefreshAt: t0,
		AccessExpiresAt: t0, IdleExpiresAt: t0.Add(upTo(30 * day)), ExpiresAt: t0.Add(upTo(365 * day)),
	}
	for range 10 {
		c.Record(t0, "refreshed", "three quarters of the access token's life had passed")
	}
	return c
}

func BenchmarkFile(b *testing.B)     { benchmark(b, fileOptions(b)) }
func BenchmarkPostgres(b *testing.B) { benchmark(b, postgresOptions(b)) }

func benchmark(b *testing.B, o Options) {
	o.NoSync = false
	s, ctx := open(b, o), context.Background()
	for start := 0; start < *benchSize; start += 5000 {
		var batch []*connection.Connection
		for i := start; i < min(start+5000, *benchSize); i++ {
			batch = append(batch, realistic(i))
		}
		put(b, s, batch...)
	}
	var drawn atomic.Uint32
	anyID := func() string { return benchID(int(drawn.Add(1)*2654435761) % *benchSize) } // scattered, and the same in each run
	serial := func(name string, op func()) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				op()
			}
		})
	}
	serial("Get", func() { must(s.Get(ctx, anyID())) })
	serial("GetWithoutHistory", func() { must(s.GetWithoutHistory(ctx, anyID())) })
	serial("Counts", func() { must(s.Counts(ctx)) })
	serial("Page", func() { must(s.List(ctx, Filter{Status: connection.Active, After: anyID(), Limit: 50})) })
	serial("Search", func() { must(s.List(ctx, Filter{Search: "nobody"})) })
	serial("ClaimNothingDue", func() { must(s.Claim(ctx, books, t0.Add(-day), 64, time.Minute)) })
	serial("Claim64", func() { must(s.Claim(ctx, books, t0, 64, 20*time.Millisecond)) })
	b.Run("Update128Writers", func(b *testing.B) {
		b.SetParallelism(max(1, 128/runtime.GOMAXPROCS(0)))
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				if err := s.Update(ctx, anyID(), reschedule); err != nil {
					b.Error(err)
				}
			}
		})
	})
	serial("Update", func() { ok(b, s.Update(ctx, anyID(), reschedule)) })
	ok(b, s.Close())
	serial("Open", func() { ok(b, must(Open(ctx, o)).Close()) })
}

func reschedule(e *Edit) error {
	e.Connection.NextRefreshAt = e.Connection.NextRefreshAt.Add(time.Hour)
	return refreshed(e)
}
