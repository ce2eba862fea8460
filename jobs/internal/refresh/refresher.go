// Package refresh owns every request to a provider: the sweep, each provider's queue and limits, and the
// serving of tokens. refresh.go follows one refresh from top to bottom.
package refresh

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"keeper/internal/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// Refresher makes every request to a provider, and serves access tokens.
type Refresher struct {
	store    *store.Store
	records  *records.Records
	settings *settings.Current
	links    *link.Maker
	tasks    *task.Group
	counters Counters
	log      *slog.Logger

	// A connection's flight is the one thing that this process is doing with its tokens. Nodes share a lease
	// per connection besides; a node's goroutines share that lease, so only a flight may take or release it.
	flights  *task.Flights
	courtesy courtesy

	mu    sync.Mutex
	lanes map[string]*lane
}

// Counters counts refreshes. The failure is nil for one that worked.
type Counters interface {
	Refreshed(provider string, f *connection.Failure, took time.Duration)
}

// New returns a refresher that has yet to contact anyone.
func New(st *store.Store, r *records.Records, s *settings.Current, links *link.Maker, tasks *task.Group, counters Counters, log *slog.Logger) *Refresher {
	e := &Refresher{store: st, records: r, settings: s, links: links, tasks: tasks, counters: counters, log: log, flights: tasks.NewFlights(), lanes: map[string]*lane{}}
	e.courtesy.Size, e.courtesy.busy = e.courtesy.share, st.Tuning().BusyWriters
	return e
}

// Sweep has one provider's due connections refreshed.
func (e *Refresher) Sweep(provider string) { e.lane(provider).routine.Kick() }

// StuckFor is how long a provider's sweep has been running while no request of any kind has ended.
func (e *Refresher) StuckFor(provider string) time.Duration {
	return e.lane(provider).routine.StuckFor()
}

// Exclusively runs do while no refresh of a connection is out on this node. If ctx ends, do goes on without its caller.
func (e *Refresher) Exclusively(ctx context.Context, id string, do func() error) error {
	return e.flights.Alone(ctx, id, do)
}

// AllowsSignIn gives an *UnavailableError while nobody can sign in at a provider.
func (e *Refresher) AllowsSignIn(provider string) error {
	_, err := e.lane(provider).standing(limiter.SigningIn)
	return err
}

// Report stores what the answer to a request sent at sentAt says about its provider. f is nil if it worked.
type Report func(f *connection.Failure, sentAt time.Time)

// Call makes one request other than a refresh, within the provider's limits, for someone who waits.
func (e *Refresher) Call(provider string, call func(context.Context, *providers.Provider, Report) error) error {
	l := e.lane(provider)
	if err := l.slots.Enter(l.e.tasks.Running, limiter.SigningIn); err != nil {
		return err
	}
	pm, err := l.admit(limiter.SigningIn)
	if err != nil {
		return err
	}
	defer pm.close()
	if err := pm.clear(limiter.SigningIn); err != nil {
		return err
	}
	ctx, cancel := requestContext(pm.readAt)
	defer cancel()
	return call(ctx, pm.provider, pm.report)
}

// until is the context in which a request of some priority may wait.
func (e *Refresher) until(rank limiter.Priority) context.Context {
	if rank == limiter.Settling {
		return e.tasks.Grace
	}
	return e.tasks.Running
}
