//go:build linux

package bench

import (
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"keeper/internal/api"
	"keeper/internal/testing/rig"
)

const (
	stored  = 100_000
	readers = 32
)

// A load is the time that each of many reads took.
type load struct {
	took    []time.Duration
	elapsed time.Duration
}

func (l *load) rate() float64 { return float64(len(l.took)) / l.elapsed.Seconds() }

func (l *load) p99() float64 {
	slices.Sort(l.took)
	return l.took[len(l.took)*99/100].Seconds() * 1000
}

// read asks the addresses for random connections' tokens, from kept-alive clients, for a time.
func (l *load) read(b *testing.B, addresses []string, d time.Duration) {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: readers, DisableCompression: true}}
	defer client.CloseIdleConnections()
	var mu sync.Mutex
	var clients sync.WaitGroup
	began := time.Now()
	for i := range readers {
		clients.Go(func() {
			var took []time.Duration
			for sent := time.Now(); sent.Sub(began) < d; sent = time.Now() {
				if _, err := fetch(client, tokenRequest(addresses[i%len(addresses)], rand.N(stored))); err != nil {
					b.Error(err)
					return
				}
				took = append(took, time.Since(sent))
			}
			mu.Lock()
			defer mu.Unlock()
			l.took = append(l.took, took...)
		})
	}
	clients.Wait()
	if l.elapsed += time.Since(began); b.Failed() {
		b.FailNow()
	}
}

func tokenRequest(address string, i int) *http.Request {
	return get(address, "/v1/connections/"+id(i)+"/token")
}

func get(address, path string) *http.Request {
	req, _ := http.NewRequest(http.MethodGet, "http://"+address+path, nil)
	req.Header.Set("Authorization", "Bearer "+rig.APIKey)
	return req
}

func (s *site) addresses() (addresses []string) {
	for _, n := range s.nodes {
		addresses = append(addresses, n.APIListen)
	}
	return addresses
}

func BenchmarkReads(b *testing.B) {
	for nodes, name := range []string{0: "bbolt", 1: "postgres_1", 3: "postgres_3"} {
		if name == "" {
			continue
		}
		b.Run(name, func(b *testing.B) {
			s := newSite(b, layout{postgres: nodes})
			s.load(0, stored, fresh)
			s.start()
			size, err := fetch(http.DefaultClient, tokenRequest(s.APIListen, 0))
			must(b, err)
			bare := []string{startBareServer(b, int(size))}
			new(load).read(b, s.addresses(), 2*time.Second)
			var ours, limit load
			for range 5 { // in turn, so that drift in the machine's speed falls on both
				limit.read(b, bare, time.Second)
				ours.read(b, s.addresses(), time.Second)
			}
			report(b, map[string]float64{"reads/s": ours.rate(), "limit/s": limit.rate(), "of_limit": ours.rate() / limit.rate(), "p99_ms": ours.p99(), "limit_p99_ms": limit.p99()})
		})
	}
}

// All are due, and the provider answers at once, so that the catch-up takes all the CPU that it can.
// A read of an expired token waits for its refresh.
func BenchmarkReadsDuringCatchUp(b *testing.B) {
	for _, c := range []struct {
		name  string
		shape func(*api.Fields)
	}{{"valid", overdue}, {"expired", expired}} {
		b.Run(c.name, func(b *testing.B) {
			s := newSite(b, layout{})
			s.load(0, stored, c.shape)
			s.start()
			var l load
			l.read(b, s.addresses(), 8*time.Second)
			refreshes := s.sim.Books().Refreshes
			if refreshes == 0 || refreshes >= stored {
				b.Fatalf("%d refreshes: the catch-up did not span the reads", refreshes)
			}
			report(b, map[string]float64{"reads/s": l.rate(), "p99_ms": l.p99(), "refreshes/s": float64(refreshes) / l.elapsed.Seconds()})
		})
	}
}
