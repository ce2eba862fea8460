package supervise

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Supervisor acts on what package blame says of each provider: it sends the probes, has held and dead
// connections tried again, and tells the operator. All that it goes by is stored, so any node can carry on.
type Supervisor struct {
	store     *store.Store
	records   *records.Records
	settings  *settings.Current
	refresher *refresh.Refresher
	tasks     *task.Group
	log       *slog.Logger

	sweeping atomic.Bool // the engine runs all the jobs, and does not just serve one command

	mu      sync.Mutex
	watches map[string]*watch
}

// A watch is the supervision of one provider.
type watch struct {
	*Supervisor
	*task.Worker
	name     string
	reviewer *task.Worker // apart, since a million connections take a while

	// Only the worker touches these.
	rechecked time.Time // the control after which held refusals were last tried again
	sampledAt time.Time // when failing connections were last looked at
	stop      blame.Stop
	policy    string // the last that the connections were known to be in line with
}

// New returns a supervisor that has yet to look at any provider.
func New(st *store.Store, r *records.Records, s *settings.Current, refresher *refresh.Refresher, tasks *task.Group, log *slog.Logger) *Supervisor {
	return &Supervisor{store: st, records: r, settings: s, refresher: refresher, tasks: tasks, log: log, watches: map[string]*watch{}}
}

// Attend has a provider looked at.
func (s *Supervisor) Attend(provider string) {
	s.mu.Lock()
	w := s.watches[provider]
	if w == nil {
		w = &watch{Supervisor: s, name: provider}
		w.reviewer = s.tasks.NewWorker("review "+provider, w.reviewAll)
		w.Worker, s.watches[provider] = s.tasks.NewWorker("supervise "+provider, w.look), w
	}
	s.mu.Unlock()
	w.Kick()
}

// AttendAll has every provider looked at, and tells of connections whose provider is gone from the configuration.
func (s *Supervisor) AttendAll() error {
	cfg, now := s.settings.Load(), task.Now()
	for name := range cfg.Providers {
		s.Attend(name)
	}
	counts, err := s.store.Counts(s.tasks.Running)
	for name, byStatus := range counts {
		if live := connection.Live(byStatus); live > 0 && cfg.Providers[name] == nil {
			err = errors.Join(err, s.records.AlertOnce("unconfigured/"+name, now.Truncate(duration.Day), unconfiguredAlert(name, live, cfg.Path, now)))
		}
	}
	return err
}

// AttendAgain has those providers looked at that were to be, before the workers answered kicks.
func (s *Supervisor) AttendAgain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, w := range s.watches {
		w.Kick()
	}
}

// Introduce makes this node's credentials known before it needs them, so that other nodes stop
// sending a secret that has been replaced. It speaks up if they are already halted.
func (s *Supervisor) Introduce() {
	s.sweeping.Store(true)
	for name, setup := range s.settings.Load().Setups {
		// Read first: a write would replace a damaged state, which may have held a halt.
		p, err := s.records.Provider(s.tasks.Running, setup)
		if err == nil && !p.InForce() {
			err = s.records.Introduce(s.tasks.Running, setup)
		}
		if err != nil {
			s.log.Error("cannot use the provider's state", "provider", name, "error", err)
		} else if p.Halted() {
			halt := p.Alarms(nil, task.Now())[0]
			s.log.Error("the provider is halted", "provider", name, "why", halt.Evidence, "remedy", halt.Remedy)
		}
	}
}

// Resume ends a provider's stop and its holds. Every connection that is failing or dead is tried
// again. Unless it was halted, refusals that were held are mailed if they stand.
func (s *Supervisor) Resume(ctx context.Context, name string) error {
	setup, ok := s.settings.Load().Setups[name]
	if !ok {
		return problem.ErrUnknownProvider
	}
	err := s.records.UpdateProvider(ctx, setup, func(p *blame.Provider, now time.Time) ([]connection.Notice, error) {
		p.Resume(now)
		return nil, nil
	})
	if err == nil {
		s.log.Info("provider resumed", "provider", name)
		s.records.On.Queued()
	}
	return err
}

// soon is how near a probe must be for anything to wait for it in silence.
const soon = time.Minute

// patience is the longest that a single run, with no daemon to come back later, waits for a probe.
const patience = 4 * time.Second

func (w *watch) look() (again time.Time, err error) {
	ctx := w.tasks.Running
	for {
		next, at, err := w.tend(ctx)
		switch wait := time.Until(at); {
		case err != nil || at.IsZero():
			return time.Time{}, err
		case wait <= 0 && next != nil:
			if !w.refresher.Probe(next) {
				return task.Now().Add(time.Second), nil
			}
		case w.tasks.KeepsTime() || wait > patience || w.stop == blame.Halted:
			return at, nil
		default:
			_ = task.Sleep(ctx, wait) // a shutdown ends the next round
		}
	}
}

// tend does all but the probing, and says when the next probe is due, or zero, and which it is, if that is known yet.
func (w *watch) tend(ctx context.Context) (next *connection.Connection, at time.Time, err error) {
	setup, ok := w.settings.Load().Setups[w.name]
	if !ok || !w.records.Writable() || ctx.Err() != nil {
		return nil, at, ctx.Err()
	}
	p, err := w.records.Provider(ctx, setup)
	if now := task.Now(); errors.Is(err, store.ErrUnreadable) {
		return nil, at, w.records.AlertOnce("state/"+w.name, now.Truncate(duration.Day), records.Alert(now, records.Damaged, "Provider "+w.name+" is not being refreshed", err.Error()))
	} else if err != nil {
		return nil, at, err
	}
	if err := w.retryAll(ctx, p); err != nil {
		return nil, at, err
	}
	w.review(p)
	if err := w.warnOfExpiry(ctx, p); err != nil {
		return nil, at, err
	}
	held, err := w.recheck(ctx, p)
	if err != nil {
		return nil, at, err
	}
	w.noteStop(p)
	if now := task.Now(); p.WantsProbe(held, now) {
		if at = p.NextProbe(); !at.After(now) {
			next, at, err = w.choose(ctx, p)
		}
	}
	if err == nil {
		err = w.raise(ctx, p, held, !at.IsZero() && time.Until(at) < soon)
	}
	return next, at, err
}

// noteStop logs a stop, which an alert may not, and lets a sweep go on once nothing stops it.
func (w *watch) noteStop(p *blame.Provider) {
	stop := p.Stop(task.Now())
	switch {
	case stop == w.stop, stop == blame.Testing:
	case stop != blame.Running:
		why, _ := p.WhyStopped(task.Now())
		w.log.Warn("refreshes are held back", "provider", w.name, "why", why)
	case w.stop != blame.Testing:
		w.log.Info("refreshes go on", "provider", w.name)
	}
	if w.stop = stop; stop == blame.Running {
		w.refresher.Continue(w.name)
	}
}

// choose picks a probe from a sample: those due first, some that have no trouble, and the last that worked.
func (w *watch) choose(ctx context.Context, p *blame.Provider) (*connection.Connection, time.Time, error) {
	const some = 16
	ids := []string{p.Own.Control}
	for _, urgent := range []bool{false, true} {
		due, err := w.store.Upcoming(ctx, store.Queue{Provider: w.name, Urgent: urgent}, some)
		if err != nil {
			return nil, time.Time{}, err
		}
		for _, d := range due {
			ids = append(ids, d.ID)
		}
	}
	for _, status := range []connection.Status{connection.Active, connection.Expiring} {
		healthy, _, err := w.store.WithStatus(ctx, w.name, status, store.Cursor{}, some)
		if err != nil {
			return nil, time.Time{}, err
		}
		ids = append(ids, healthy...)
	}
	var sample []*connection.Connection
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		c, err := w.store.GetWithoutHistory(ctx, id)
		if err == nil && c.Provider == w.name {
			sample = append(sample, c)
		} else if err != nil && !records.Gone(err) {
			return nil, time.Time{}, err
		}
	}
	if p.Lost > 0 && len(sample) <= 1 {
		if err := w.noteNoneLive(ctx, p); err != nil {
			return nil, time.Time{}, err
		}
	}
	next, at := p.Choose(sample, task.Now())
	if next != nil && time.Until(at) < soon || p.Stop(task.Now()) != blame.Testing {
		return next, at, nil
	}
	return next, at, w.records.UpdateProvider(ctx, p.Setup, func(stored *blame.Provider, now time.Time) ([]connection.Notice, error) {
		return nil, records.Changed(stored.Own.DoubtedAt.Equal(p.Own.DoubtedAt) && stored.NoProbe(next != nil, now))
	})
}

func (w *watch) noteNoneLive(ctx context.Context, p *blame.Provider) error {
	if counts, err := w.store.Counts(ctx); err != nil || connection.Live(counts[w.name]) > 0 {
		return err
	}
	return w.records.UpdateProvider(ctx, p.Setup, func(p *blame.Provider, _ time.Time) ([]connection.Notice, error) {
		return nil, records.Changed(p.NoneLive())
	})
}
