// Package gate gives leave to call a provider: within its limits, in order of priority, and if its breaker allows.
// Every request to a provider passes here. request.go follows one through.
package gate

import (
	"context"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/base/timescale"
	"keeper/internal/rules/blame"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

var (
	// RequestTimeout bounds one call to a provider. Hanging up can lose a rotated token, so it is
	// long; it leaves room for a retry inside a reuse window of 30 seconds.
	RequestTimeout = timescale.Of(20 * time.Second)
	// Lease outlasts a request, so no other node spends a token while its answer may still come.
	Lease = RequestTimeout + timescale.Of(5*time.Second)
	// IdentifyTimeout bounds the call that asks whose account a token is for.
	IdentifyTimeout = timescale.Of(5 * time.Second)
)

// Gates is the gate of each provider.
type Gates struct {
	store    *store.Store
	records  *commit.Records
	settings *settings.Current
	tasks    *task.Group

	mu    sync.Mutex
	gates map[string]*Gate
}

// New returns gates that nobody has passed.
func New(st *store.Store, r *commit.Records, s *settings.Current, tasks *task.Group) *Gates {
	return &Gates{store: st, records: r, settings: s, tasks: tasks, gates: map[string]*Gate{}}
}

// A Gate is one provider's limits. Gates share nothing that a provider can hold up.
type Gate struct {
	*Gates
	name string

	slots   *limiter.Semaphore // requests being readied, or out
	sending *limiter.Semaphore // requests out
	pacing  *limiter.Semaphore // held while waiting for the rate limit, so that priority applies there too
	alone   *limiter.Semaphore // held by the one request that must go alone

	outcomes outcomes
	leftAt   atomic.Pointer[time.Time] // when a request last ended
}

// Of returns a provider's gate, whether or not it is configured.
func (all *Gates) Of(provider string) *Gate {
	all.mu.Lock()
	defer all.mu.Unlock()
	if g := all.gates[provider]; g != nil {
		return g
	}
	g := &Gate{Gates: all, name: provider, outcomes: newOutcomes()}
	g.slots = limiter.New(g.capacity)
	g.sending = limiter.New(g.concurrency)
	g.pacing = limiter.NewLock()
	g.alone = limiter.NewLock()
	all.gates[provider] = g
	return g
}

// Configured is nil once a reload has removed the provider.
func (g *Gate) Configured() *providers.Provider { return g.settings.Load().Providers[g.name] }

func (g *Gate) concurrency() int {
	if p := g.Configured(); p != nil {
		return p.Concurrency()
	}
	return 1
}

// capacity lets some refreshes commit "in flight" while they wait their turn, so that the provider's
// concurrency is not spent on the disk. Not with a rate limit, which they would bunch up against.
func (g *Gate) capacity() int {
	n := g.concurrency()
	if p := g.Configured(); p != nil && p.RateLimit() == 0 {
		n += int(float64(n) * g.store.Tuning().LeaseAhead)
	}
	return n
}

// StillFor is how long ago a request last ended, or for ever if none has.
func (g *Gate) StillFor() time.Duration {
	if at := g.leftAt.Load(); at != nil {
		return time.Since(*at)
	}
	return math.MaxInt64
}

// A View is a provider as it is configured, and what is known of it, at one moment.
type View struct {
	Provider *providers.Provider
	State    *blame.Provider

	stateWrites int
	// readAt starts a request's time, so that a node paused since then does not act on what it read.
	readAt time.Time
}

// Look reads the provider's state afresh. It gives an *UnavailableError if no request at all may be sent.
func (g *Gate) Look(ctx context.Context) (v View, err error) {
	s := g.settings.Load()
	v = View{Provider: s.Providers[g.name], stateWrites: g.records.StateWrites(g.name), readAt: time.Now()}
	switch {
	case ctx.Err() != nil:
		return v, problem.ErrStopping
	case v.Provider == nil:
		return v, problem.Unavailable(fmt.Sprintf("provider %q is not in the configuration", g.name), time.Minute)
	case !g.records.Ready():
		return v, g.records.WhyNotReady()
	}
	v.State, err = g.records.Provider(ctx, s.Setups[g.name])
	if err != nil || v.State.Known() {
		return v, err
	}
	if err := g.records.Introduce(ctx, s.Setups[g.name]); err != nil {
		return v, err
	}
	return g.Look(ctx)
}
