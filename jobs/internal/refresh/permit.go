package refresh

import (
	"context"
	"fmt"
	"time"

	"keeper/internal/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// standing is a provider that may be called, and what is known of its credentials.
type standing struct {
	provider *providers.Provider
	connection.Credentials
	// readAt starts a request's time, so that a node paused since then does not act on what it read.
	readAt time.Time
}

// standing reads the provider's state afresh, and gives an *UnavailableError if no request may be
// sent. Settling and signing in do not wait out a rest: the reuse window, or the code, would end first.
func (l *lane) standing(rank limiter.Priority) (standing, error) {
	e, p, ctx := l.e, l.provider(), l.e.until(rank)
	switch {
	case ctx.Err() != nil:
		return standing{}, problem.ErrStopping
	case p == nil:
		return standing{}, problem.Unavailable(fmt.Sprintf("provider %q is not in the configuration", l.name), time.Minute)
	case !e.records.Writable():
		return standing{}, problem.ErrUnwritable
	}
	readAt := time.Now()
	state, err := e.store.ProviderState(ctx, l.name)
	if err != nil {
		return standing{}, err
	}
	credentials, known := state.Standing(p.Fingerprint())
	if !known {
		if err := e.introduceProvider(p); err != nil {
			return standing{}, err
		}
	}
	now := task.Now()
	if credentials.Halted() && !credentials.Probing(now) {
		return standing{}, problem.Unavailable(fmt.Sprintf("provider %q is halted: %s", l.name, credentials.Why), time.Minute)
	}
	if rest := state.RestUntil.Sub(now); rest > 0 && rank != limiter.Settling && rank != limiter.SigningIn {
		return standing{}, problem.Unavailable(fmt.Sprintf("provider %q asked keeper to slow down", l.name), rest)
	}
	return standing{p, credentials, readAt}, nil
}

// A permit is leave to send one request. Its holder has it cleared, sends, reports the outcome, and closes it.
type permit struct {
	standing
	lane *lane

	slot, wire bool // the gates that it holds
	trial      bool // no other request goes out, on any node, until it is closed
}

// admit waits until a request may be readied. It takes over a slot that the caller has entered.
func (l *lane) admit(rank limiter.Priority) (*permit, error) {
	pm := &permit{lane: l, slot: true}
	if err := pm.obtain(rank); err != nil {
		pm.close()
		return nil, err
	}
	return pm, nil
}

// clear is the last step before the request leaves.
func (pm *permit) clear(rank limiter.Priority) error {
	l := pm.lane
	if err := l.wire.Enter(l.e.until(rank), rank); err != nil {
		return err
	}
	pm.wire = true
	switch {
	case l.e.store.LeaseAge(pm.readAt) > Lease-RequestTimeout:
		return problem.Unavailable("the database is slow", time.Second)
	case l.e.store.Tuning().LeaseAhead == 0:
		return nil
	case pm.trial:
		pm.readAt = time.Now() // nobody can take over, however slow the commit was
		return nil
	}
	return pm.recheck(rank)
}

// recheck reads the provider's state again after a wait.
func (pm *permit) recheck(rank limiter.Priority) error {
	s, err := pm.lane.standing(rank)
	if err != nil {
		return err
	}
	if pm.standing = s; !pm.Proven && !pm.trial {
		return problem.Unavailable("the provider's credentials have just changed", time.Second)
	}
	return nil
}

func (pm *permit) obtain(rank limiter.Priority) (err error) {
	l := pm.lane
	if pm.standing, err = l.standing(rank); err != nil {
		return err
	}
	if !pm.Proven {
		if err := pm.awaitTrial(rank); err != nil {
			return err
		}
		if pm.standing, err = l.standing(rank); err != nil {
			return err
		}
		if pm.Proven {
			pm.endTrial()
		}
	}
	if rate := pm.provider.RateLimit(); rate > 0 {
		if err := l.pace(rank, rate); err != nil {
			return err
		}
		if err := pm.recheck(rank); err != nil {
			return err
		}
	}
	if !pm.Halted() {
		return nil
	}
	return l.e.records.UpdateProvider(l.e.tasks.Running, l.name, func(s *connection.ProviderState, now time.Time) ([]connection.Notice, error) {
		s.PutOffProbe(pm.Fingerprint, now)
		return nil, nil
	})
}

func (pm *permit) awaitTrial(rank limiter.Priority) error {
	l := pm.lane
	if err := l.trial.Enter(l.e.until(rank), rank); err != nil {
		return err
	}
	pm.trial = true
	return l.e.records.AwaitLock(l.e.until(rank), l.trialLock(), Lease)
}

func (l *lane) trialLock() string { return "trial/" + l.name }

// leave lets the next request go.
func (pm *permit) leave() {
	l := pm.lane
	if pm.wire {
		l.wire.Leave()
	}
	if pm.slot {
		l.slots.Leave()
		l.routine.Beat()
	}
	pm.slot, pm.wire = false, false
}

func (pm *permit) close() {
	pm.leave()
	pm.endTrial()
}

func (pm *permit) endTrial() {
	if pm.trial {
		pm.trial = false
		pm.lane.e.records.Unlock(pm.lane.trialLock())
		pm.lane.trial.Leave()
	}
}

// PaceMargin keeps requests under a limit although a commit, of uneven length, comes between
// their turn and their sending.
const PaceMargin = 1.1

func (l *lane) pace(rank limiter.Priority, rate float64) error {
	ctx := l.e.until(rank)
	if err := l.turn.Enter(ctx, rank); err != nil {
		return err
	}
	defer l.turn.Leave()
	wait, err := l.e.store.Pace(ctx, l.name, time.Duration(PaceMargin*float64(time.Second)/rate))
	if err != nil {
		return err
	}
	return task.Sleep(ctx, wait)
}

// report stores what the answer to a request sent at sentAt says about the provider as a whole.
// f is nil if the request worked.
func (pm *permit) report(f *connection.Failure, sentAt time.Time) {
	if f == nil && pm.Proven || f != nil && f.Class != connection.ByOperator && f.RetryAfter == 0 {
		return
	}
	e, p := pm.lane.e, pm.provider
	rule := func(s *connection.ProviderState, now time.Time) ([]connection.Notice, error) {
		switch {
		case f == nil:
			s.Prove(pm.Fingerprint, sentAt)
		case f.Class == connection.ByOperator:
			if s.Halt(pm.Fingerprint, f.Message, p.OneStrike(), now) {
				return append(e.records.HookHalted(p.Name(), f.Message, now), haltAlert(p, f.Message, now)), nil
			}
		case now.Add(f.RetryAfter).After(s.RestUntil):
			s.RestUntil = now.Add(f.RetryAfter)
		default:
			return nil, store.ErrUnchanged
		}
		return nil, nil
	}
	e.records.Persist(func(ctx context.Context) error { return e.records.UpdateProvider(ctx, p.Name(), rule) })
	if f == nil && pm.Halted() {
		e.log.Info("the provider accepts keeper's credentials again", "provider", p.Name())
		pm.lane.routine.Kick()
	}
}
