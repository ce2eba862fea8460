package signin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/outbox"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
)

// placer is the outbox's Sender for grants that placeOrPark has parked. It asks again whose account each is for.
type placer struct{ *Granter }

func (g *Granter) placeParked() (time.Time, error) { return g.parked.Drain(placer{g}) }

// Send places one grant. It gives up once the access token, which is what it asks with, has ended.
func (g placer) Send(n connection.Notice) (outbox.Report, error) {
	report := outbox.Report{Outcome: outbox.Done, Notices: []connection.Notice{n}}
	a, err := commit.Parked(n)
	if err != nil {
		return report, fmt.Errorf("a parked grant of connection %s: %w", n.ConnectionID, err)
	}
	report.Cause = g.tryToPlace(a)
	patience := min(cmp.Or(a.Tokens.AccessLife, duration.Day), duration.Day)
	switch {
	case report.Cause == nil:
	case task.Now().Sub(n.QueuedAt) < patience:
		report.Outcome = outbox.Failed
	default:
		g.log.Error("a new grant was given up on, since its account is still unknown", "connection", a.ID, "error", report.Cause)
	}
	return report, nil
}

// tryToPlace gives an error if it is worth another try. A connection's refusal of the grant is final.
func (g placer) tryToPlace(a *commit.Answer) error {
	s := g.settings.Load()
	p, err := s.Provider(a.Consent.Provider)
	if err != nil {
		return err
	}
	own, err := g.store.Get(g.tasks.Running, a.ID)
	if commit.Gone(err) {
		own = &connection.Connection{ID: a.ID}
	} else if err != nil {
		return err
	}
	own.Provider, own.Params = a.Consent.Provider, a.Consent.Params // where the sign-in was
	a.Consent.Unplaced = false

	defer g.tradeIfShortLived(p)
	return g.inTurn(g.tasks.Running, turnOf(p, own), func() error {
		sharers, err := g.sharers(p.For(own.Params), own, a)
		if err != nil {
			return err
		}
		signedInSince := func(c *connection.Connection) bool {
			return !c.Grant.Imported && c.Grant.AuthorizedAt.After(a.Attempt.At)
		}
		if slices.ContainsFunc(sharers, signedInSince) {
			return nil // which has ended this grant in its turn
		}
		refusal := g.place(p, own, sharers, a)
		if errors.Is(refusal, problem.ErrStopping) {
			return refusal
		} else if refusal != nil {
			g.log.Warn("a sign-in did not succeed", "connection", own.ID, "provider", own.Provider, "error", refusal)
		}
		return nil
	})
}
