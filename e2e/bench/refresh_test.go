//go:build linux

package bench

import (
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/testing/rig"
)

const (
	latency = 100 * time.Millisecond
	// ideal is the rate of a client that loses no time at all between requests.
	ideal = concurrency / 0.1
)

// After downtime every connection is due at once. BenchmarkAims has the plainest cases.
func BenchmarkCatchUp(b *testing.B) {
	for _, c := range []struct {
		name string
		layout
	}{
		{"0ms_tls", layout{tls: true}},
		{"0ms_tls_no_reuse", layout{tls: true, settings: "reuse_connections = false"}},
		{"100ms_tls", layout{latency: latency, tls: true}},
		{"100ms_postgres_1", layout{latency: latency, postgres: 1}},
		{"100ms_postgres_3", layout{latency: latency, postgres: 3}},
		{"0ms_postgres_3", layout{postgres: 3}},
	} {
		b.Run(c.name, func(b *testing.B) {
			s := newSite(b, c.layout)
			s.load(0, backlog, expired)
			report(b, map[string]float64{"refreshes/s": s.catchUp(backlog)})
		})
	}
}

// The catch-up at 100 ms again, while as many reminders are queued and mailed.
func BenchmarkReminders(b *testing.B) {
	s := newSite(b, layout{latency: latency})
	s.load(0, backlog, expired)
	alone := s.catchUp(backlog)

	s.load(backlog, backlog, expired)
	s.load(2*backlog, backlog, func(f *api.Fields) { f.GrantExpiresAt = api.At(time.Now().Add(10 * 24 * time.Hour)) })
	var peak func() float64
	began := time.Now()
	beside := s.timeRefreshes(backlog, backlog, func() { s.start(); peak = watchMemory(s.PID()) }, func() {})
	must(b, rig.Await(10*time.Minute, s.outboxEmpty))
	took := time.Since(began)
	if mails := len(s.inbox.Messages()); mails != backlog {
		b.Fatalf("%d mails, want %d", mails, backlog)
	}
	report(b, map[string]float64{"refreshes/s": beside, "of_alone": beside / alone, "mails/s": float64(backlog) / took.Seconds(), "peak_MB": peak()})
}

func (s *site) outboxEmpty() error {
	time.Sleep(200 * time.Millisecond)
	status, err := s.Status()
	if err == nil && (status.Mail.Queued > 0 || status.Connections["expiring"] < backlog) {
		return &api.Problem{Detail: "reminders are still going out"}
	}
	return err
}
