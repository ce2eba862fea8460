// Package refresh owns every request to a provider: the sweep, each provider's queue and limits, and the
// serving of tokens. refresh.go follows one refresh from top to bottom.
package refresh

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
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
	// Attend is told of a provider that has refreshes stopped or a refusal held. Set it before any job runs.
	Attend func(provider string)

	store    *store.Store
	records  *records.Records
	settings *settings.Current
	links    *link.Maker
	tasks    *task.Group
	counters Counters
	log      *slog.Logger

	// A connection's flight is the one thing that this process is doing with its tokens. Nodes share a lease
	// per connection besides; a node's goroutines share that lease, so only a flight may take or release it.
	flights    *task.Flights
	background background

	mu     sync.Mutex
	queues map[string]*queue
}

// Counters counts refreshes. The failure is nil for one that worked.
type Counters interface {
	Refreshed(provider string, f *connection.Failure, took time.Duration)
}

// New returns a refresher that has yet to contact anyone.
func New(st *store.Store, rec *records.Records, s *settings.Current, links *link.Maker, tasks *task.Group, counters Counters, log *slog.Logger) *Refresher {
	r := &Refresher{store: st, records: rec, settings: s, links: links, tasks: tasks, counters: counters, log: log, flights: tasks.NewFlights(), queues: map[string]*queue{}}
	r.background.Size, r.background.busy = r.background.share, st.Tuning().BusyWriters
	return r
}

// Sweep has a provider's due connections refreshed.
func (r *Refresher) Sweep(provider string) { r.queue(provider).routine.Kick() }

// Settle has those of them refreshed that are urgent.
func (r *Refresher) Settle(provider string) { r.queue(provider).urgent.Kick() }

// Continue takes up a sweep that a stop has cut short, if there is one.
func (r *Refresher) Continue(provider string) {
	if q := r.queue(provider); q.cutShort.Swap(false) {
		q.routine.Kick()
	}
}

// Changed says that this node has changed a provider's state, so that requests which are waiting read it again.
func (r *Refresher) Changed(provider string) { r.queue(provider).changes.Add(1) }

// Probe refreshes a connection that blame has chosen, unless someone else just has, and waits for the
// outcome to be stored. It reports whether a request was sent.
func (r *Refresher) Probe(c *connection.Connection) bool {
	q := r.queue(c.Provider)
	f := q.dispatch(q.request(c.ID, blame.Probe, limiter.Unsettled), untriedSince(c))
	if f != nil {
		<-f.Done
	}
	return f != nil && f.Err == nil
}

// Busy reports whether this node has a refresh under way.
func (r *Refresher) Busy() bool { return r.flights.Any() }

// StuckFor is how long a provider's sweep has been running while no request of any kind has ended.
func (r *Refresher) StuckFor(provider string) time.Duration {
	return r.queue(provider).routine.StuckFor()
}

// Exclusively runs do while no refresh of a connection is out on this node. If ctx ends, do goes on without its caller.
func (r *Refresher) Exclusively(ctx context.Context, id string, do func() error) error {
	return r.flights.Alone(ctx, id, do)
}

// AllowsSignIn gives an *UnavailableError while nobody can sign in at a provider.
func (r *Refresher) AllowsSignIn(provider string) error {
	return r.queue(provider).request("", blame.SignIn, limiter.SigningIn).check()
}

// A Call is one request other than a refresh, for someone who waits.
type Call struct {
	Provider *providers.Provider
	Policy   connection.Policy
	// Report stores what the answer says about the provider as a whole. f is nil if the request worked.
	Report func(f *connection.Failure)
}

// Call has send make such a request for a connection, within its provider's limits.
func (r *Refresher) Call(c *connection.Connection, send func(context.Context, Call) error) error {
	req := r.queue(c.Provider).request(c.ID, blame.SignIn, limiter.SigningIn)
	defer req.close()
	if err := req.admit(); err != nil {
		return err
	}
	if err := req.clear(); err != nil {
		return err
	}
	ctx, cancel := req.context()
	defer cancel()
	// What the old grant has drawn does not excuse a complaint about this request.
	sentAt, subject := task.Now(), &connection.Connection{ID: c.ID}
	return send(ctx, Call{req.provider.For(c.Params), req.state.Policy, func(f *connection.Failure) { req.report(req.outcome(subject, f, sentAt)) }})
}
