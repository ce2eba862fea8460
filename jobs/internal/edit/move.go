package edit

import (
	"context"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/problem"
	"keeper/store"
)

// Move gives the connections of one provider section to another, with their tokens and links, and returns how many moved and
// how many are left. Unless force is set, it leaves the grants of any client but that section's, whose provider would be sent their tokens,
// and connections that do not fit it, as for want of a param.
func (e *Editor) Move(ctx context.Context, from, to string, force bool) (moved, left int, err error) {
	s := e.settings.Load()
	p, err := s.Provider(to)
	if err != nil {
		return 0, 0, err
	}
	before, err := e.count(ctx, from)
	switch {
	case err != nil:
		return 0, 0, err
	case from == to:
		return 0, 0, problem.Invalid("name two different sections: the one that the connections belong to, and then the one to move them to")
	case before == 0:
		return 0, 0, problem.Invalid("no connection belongs to a provider of that name; `keeper status` lists those that have some")
	}
	if err := e.carryState(ctx, from, s.Setups[to]); err != nil {
		return 0, 0, err
	}
	// A connection whose status changes meanwhile can be missed by one round.
	left = before
	var misfit error
	for last := 0; left > 0 && left != last && err == nil; {
		last, err = left, e.records.UpdateAll(ctx, from, func(ch *commit.Change) error {
			if client := ch.Connection.Grant.Client.ID; client != "" && client != p.Client().ID && !force {
				return store.ErrUnchanged
			}
			if err := checkFit(p, ch.Connection); err != nil && !force {
				misfit = problem.Invalid("connection %s: %v. A forced move takes it all the same, to be mended afterwards", ch.Connection.ID, err)
				return store.ErrUnchanged
			}
			ch.Connection.Provider = to
			ch.Connection.Retry(ch.Now) // it may have been refused for being in the wrong place
			ch.Connection.Record(ch.Now, "moved", "from provider section "+from+" to "+to)
			return nil
		})
		if err == nil {
			left, err = e.count(ctx, from)
		}
	}
	if left == before && err == nil && misfit != nil {
		return 0, left, misfit
	}
	if left == before && err == nil {
		return 0, left, problem.Invalid("[providers.%s] has another client id or host than these grants were given to, or imported under; "+
			"correct it, or force the move if it is the right one", to)
	}
	e.log.Info("connections moved", "from", from, "to", to, "count", before-left)
	e.refresher.SweepUrgent(to)
	return before - left, left, err
}

func (e *Editor) count(ctx context.Context, provider string) (int, error) {
	counts, err := e.store.Counts(ctx)
	return connection.Total(counts[provider]), err
}

// carryState gives a section that has no connections yet what is known of the one that it replaces, so that
// renaming a section lifts no halt and ends no hold.
func (e *Editor) carryState(ctx context.Context, from string, to blame.Setup) error {
	if n, err := e.count(ctx, to.Name); err != nil || n > 0 {
		return err
	}
	state, err := e.store.ProviderState(ctx, from)
	if err != nil {
		return err
	}
	return e.records.UpdateProvider(ctx, to, func(ch *commit.ProviderChange) bool {
		ch.Provider = blame.Of(state, to)
		ch.Introduce(ch.Now)
		return true
	})
}
