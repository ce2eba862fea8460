package refresh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"keeper/internal/connection"
	"keeper/internal/duration"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

func (e *Refresher) introduceProvider(p *providers.Provider) error {
	return e.records.UpdateProvider(e.tasks.Running, p.Name(), func(s *connection.ProviderState, now time.Time) ([]connection.Notice, error) {
		if !s.Introduce(p.Fingerprint(), p.OneStrike(), now) {
			return nil, store.ErrUnchanged
		}
		return nil, nil
	})
}

// Introduce makes this node's credentials known before it needs them, so that other nodes stop
// sending a secret that has been replaced. It speaks up if they are already halted.
func (e *Refresher) Introduce() {
	for name, p := range e.settings.Load().Providers {
		// Read first: a write would replace a damaged state, which may have held a halt.
		state, err := e.store.ProviderState(e.tasks.Running, name)
		c, known := state.Standing(p.Fingerprint())
		if err == nil && !known {
			err = e.introduceProvider(p)
		}
		if err != nil {
			e.log.Error("cannot use the provider's state", "provider", name, "error", err)
		}
		if !c.Halted() {
			continue
		}
		e.log.Error("the provider is halted", "provider", name, "why", c.Why, "remedy", HaltRemedy(p))
		if c.Retired {
			if err := e.records.AlertOnce("retired/"+name, c.HaltedAt, haltAlert(p, c.Why, task.Now())); err != nil {
				e.log.Error("cannot queue an alert", "error", err)
			}
		}
	}
}

// Resume lifts a provider's halt, rest and brake. Refusals that the brake held are checked
// once more, and mailed if they stand.
func (e *Refresher) Resume(ctx context.Context, name string) error {
	p := e.settings.Load().Providers[name]
	if p == nil {
		return problem.ErrUnknownProvider
	}
	err := e.records.UpdateProvider(ctx, name, func(s *connection.ProviderState, now time.Time) ([]connection.Notice, error) {
		s.Resume(p.Fingerprint(), p.OneStrike(), now)
		return nil, nil
	})
	if err != nil {
		return err
	}
	e.log.Info("provider resumed", "provider", name)
	defer e.records.On.Queued()
	defer e.lane(name).routine.Kick()
	list := func(after store.Cursor) ([]string, store.Cursor, error) {
		return e.store.OpenRefusals(ctx, name, after, records.Batch)
	}
	return e.records.UpdateEach(ctx, list, func(ch *records.Change) error { return records.Changed(ch.Connection.Release(ch.Now)) })
}

func haltAlert(p *providers.Provider, why string, now time.Time) connection.Notice {
	return records.Alert(now, fmt.Sprintf("Provider %s is halted: its client credentials cannot be used", p.Name()),
		"Cause: "+why,
		"No connection of this provider is refreshed or authorized until that is mended. Every grant is kept, and no user is mailed.",
		HaltRemedy(p))
}

func HaltRemedy(p *providers.Provider) string {
	if p.OneStrike() {
		return fmt.Sprintf("%s voids the registered secret when it is sent a wrong one, so keeper will not try this one again. "+
			"Generate a new secret there, put it in the configuration, and reload or restart keeper. "+
			"Run `keeper resume %s` only if you are sure that the configured secret is the registered one.", p.Title(), p.Name())
	}
	return fmt.Sprintf("Correct the credentials in the configuration, and reload or restart keeper. If the fault was at %s, "+
		"run `keeper resume %s`; keeper also tries again by itself every 15 minutes.", p.Title(), p.Name())
}

func outageAlert(failing int, oldest *connection.Connection, now time.Time) connection.Notice {
	return records.Alert(now, fmt.Sprintf("Refreshes at provider %s keep failing", oldest.Provider),
		fmt.Sprintf("Connections failing: %d. One of them, %s, has failed for %s, lately with: %s",
			failing, oldest.ID, duration.Words(now.Sub(oldest.Trouble.Since)), oldest.Trouble.Last),
		"keeper keeps trying, and serves access tokens while they are valid. A user is mailed only if their refresh token comes near to lapsing.",
		fmt.Sprintf("Check the provider's status and this machine's network. `keeper list --provider %s --status failing` lists the connections.", oldest.Provider))
}

// outageAfter is how long a connection fails before the operator hears.
const outageAfter = 30 * time.Minute

// Tend looks after a provider's brake, and tells of its outages.
func (e *Refresher) Tend() error {
	counts, err := e.store.Counts(e.tasks.Running)
	if err != nil {
		return err
	}
	for name := range e.settings.Load().Providers {
		err = errors.Join(err, e.lane(name).tend(counts[name][connection.Failing]))
	}
	return err
}

func (l *lane) tend(failing int) error {
	state, err := l.e.store.ProviderState(l.e.tasks.Running, l.name)
	if now := task.Now(); errors.Is(err, store.ErrUnreadable) {
		return l.e.records.AlertOnce("state/"+l.name, now.Truncate(duration.Day), records.Alert(now, "Provider "+l.name+" is not being refreshed", err.Error()))
	} else if err != nil {
		return err
	}
	return errors.Join(l.tendBrake(state), l.tendOutage(state, failing))
}

// tendOutage tells the operator, at most daily, of failures that last.
func (l *lane) tendOutage(state connection.ProviderState, failing int) error {
	e, now := l.e, task.Now()
	var toldAt time.Time
	var alerts []connection.Notice
	if failing > 0 {
		if p := l.provider(); p == nil || now.Sub(state.OutageToldAt) < duration.Day {
			return nil
		} else if c, _ := state.Standing(p.Fingerprint()); c.Halted() {
			return nil // that had its own alert
		}
		oldest, err := e.LongestFailing(e.tasks.Running, l.name)
		// Time during which keeper was not running does not count.
		if err != nil || oldest == nil || oldest.Trouble.LastAt.Sub(oldest.Trouble.Since) < outageAfter {
			return err
		}
		toldAt, alerts = now, []connection.Notice{outageAlert(failing, oldest, now)}
	} else if state.OutageToldAt.IsZero() {
		return nil
	}
	return e.records.UpdateProvider(e.tasks.Running, l.name, func(s *connection.ProviderState, _ time.Time) ([]connection.Notice, error) {
		if !s.OutageToldAt.Equal(state.OutageToldAt) {
			return nil, store.ErrUnchanged
		}
		s.OutageToldAt = toldAt
		return alerts, nil
	})
}

// LongestFailing returns the longest failing of a sample of the provider's failing connections, or nil.
// Refused ones are left out, as they are the user's to mend, or the brake's; so are those that met a halt.
func (e *Refresher) LongestFailing(ctx context.Context, provider string) (oldest *connection.Connection, err error) {
	page, err := e.store.List(ctx, store.Filter{Provider: provider, Status: connection.Failing, Limit: records.Batch})
	for _, c := range page.Connections {
		halted := c.Trouble.Blamed && c.Trouble.RetryAt.Equal(c.Trouble.LastAt)
		if !c.Refused() && !halted && (oldest == nil || c.Trouble.Since.Before(oldest.Trouble.Since)) {
			oldest = c
		}
	}
	return oldest, err
}
