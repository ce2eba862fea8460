package watch

import (
	"context"
	"slices"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/census"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// A probe is a refresh that blame wants, to learn whether the provider works.
type probe struct {
	at         time.Time              // zero if none is wanted, or no connection is fit
	connection *connection.Connection // nil until it is due
}

// atHand reports whether the probe is near enough for anything to wait for it in silence.
func (p probe) atHand() bool { return !p.at.IsZero() && time.Until(p.at) < time.Minute }

func (w *provider) nextProbe(ctx context.Context, p *blame.Provider, held blame.Holds) (next probe, err error) {
	if !p.WantsProbe(held, task.Now()) {
		return probe{}, nil
	}
	if at := p.NextProbe(); at.After(task.Now()) {
		return probe{at: at}, nil
	}

	sample, err := w.sample(ctx, p)
	if err != nil {
		return probe{}, err
	}
	if p.Lost > 0 && len(sample) <= 1 {
		if err := w.noteNoneLive(ctx, p); err != nil {
			return probe{}, err
		}
	}
	next.connection, next.at = p.Choose(sample, held, task.Now())
	if next.atHand() || p.Stop(task.Now()) != blame.Testing {
		return next, nil
	}
	return next, w.records.UpdateProvider(ctx, p.Setup, func(ch *commit.ProviderChange) bool {
		sameDoubt := ch.Own.DoubtedAt.Equal(p.Own.DoubtedAt)
		return sameDoubt && ch.NoProbe(next.connection != nil, ch.Now)
	})
}

// sample is the connections to choose a probe from: those due first, the last that worked, and in any case some
// that are not failing and have no trouble, if there are any.
func (w *provider) sample(ctx context.Context, p *blame.Provider) (sample []*connection.Connection, err error) {
	const some = 16
	ids := []string{p.Own.Control}
	for _, urgent := range []bool{false, true} {
		due, err := w.store.Upcoming(ctx, store.Queue{Provider: w.name, Urgent: urgent}, some)
		if err != nil {
			return nil, err
		}
		for _, d := range due {
			ids = append(ids, d.ID)
		}
	}

	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		c, err := w.store.GetWithoutHistory(ctx, id)
		switch {
		case commit.Gone(err):
		case err != nil:
			return nil, err
		case c.Provider == w.name:
			sample = append(sample, c)
		}
	}
	if slices.ContainsFunc(sample, p.Untroubled) {
		return sample, nil
	}
	more, err := census.Untroubled(ctx, w.store, p, some)
	return append(sample, more...), err
}

func (w *provider) noteNoneLive(ctx context.Context, p *blame.Provider) error {
	counts, err := w.store.Counts(ctx)
	if err != nil || connection.Live(counts[w.name]) > 0 {
		return err
	}
	return w.records.UpdateProvider(ctx, p.Setup, func(ch *commit.ProviderChange) bool { return ch.NoneLive() })
}
