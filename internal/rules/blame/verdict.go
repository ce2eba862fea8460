package blame

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"keeper/internal/rules/connection"
)

// Census is what a verdict needs to know of the provider's other connections.
type Census struct {
	Live int // those that keeper is keeping alive, this one included
	// Open and Confirmed count the unexplained refusals that began after CountsFrom.
	Open, Confirmed int
	RestoredAt      time.Time // when the store was last restored from a backup
	Unsure          string    // why none of this can be relied on, if so
}

// CountsFrom says which refusals count towards the brake for a grant that last worked at a given time. Earlier
// ones are another matter, since it worked in spite of them; and the operator has answered for those released.
func (p *Provider) CountsFrom(workedAt, now time.Time) (open, confirmed time.Time) {
	open = later(workedAt, p.ReleasedAt)
	return open, later(open, now.Add(-p.BrakeWindow))
}

// controlLife is how long a control says that the provider works. A refusal must follow it that closely.
const controlLife = 5 * time.Minute

// Judge says what a failure of c at now means. The census may be empty but for RestoredAt, unless the refusal is ripe.
//
// A ripe refusal is held until a control comes, and the grant is then tried again at once. Only if that is
// refused too is its user blamed: the control alone may just mean that the provider has recovered.
func (p *Provider) Judge(c *connection.Connection, f *connection.Failure, n Census, now time.Time) connection.Verdict {
	t, since := c.Trouble, c.RefusedSince()
	v := connection.Verdict{Own: p.ownComplaint(c), Restored: c.Grant.IssuedAt.Before(n.RestoredAt) && !p.Policy.NeverRotates}
	tell := func(why string) connection.Verdict {
		v.Why = why
		return v
	}
	hold := func(hold connection.Hold, until time.Time, why string) connection.Verdict {
		v.Hold, v.Until, v.Why = hold, until, why
		return v
	}
	changed := c.Grant.Client.Credentials != "" && c.Grant.Client.Credentials != p.Policy.Client.Credentials
	guessed := p.untried() && c.Grant.ExpiryFrom == connection.FromPolicy && !c.Grant.ExpiresAt.IsZero() // a configuration that has yet to work set it
	controlled := p.Own.WorkedAt.After(since)                                                            // there has been one, if not lately
	noControl := "no refresh at " + p.Title + " has worked since " + stamp(cmp.Or(p.Own.FailingSince, now))
	end := cmp.Or(t.HeldAt, now).Add(p.MaxHold)
	alone := n.Live <= 1 && !slices.ContainsFunc(p.Own.Refused, func(id string) bool { return id != c.ID })

	switch {
	case n.Unsure != "":
		return hold(connection.ForControl, time.Time{}, n.Unsure)
	case (t.Refusal == connection.Expired || c.Lapsed(now)) && !guessed:
		return tell("a known deadline explains the refusal")
	case t.Refusal == connection.LostReply && c.SuspectSince().IsZero() && !p.otherClient(c) && !f.Unrecognised:
		return tell("a crash or a restored backup explains the refusal")
	case !since.After(p.ReleasedAt) && (controlled || !f.Unrecognised):
		return tell("the operator has released it")
	case alone && !changed:
		return tell("there is no other connection to compare it with")
	case changed && p.untried():
		return hold(connection.ForControl, time.Time{}, noControl+", and the credentials have changed")
	case controlled && p.Brakes(n) && !p.leftBehind(c) && now.Before(end):
		return hold(connection.ForBrake, end, fmt.Sprintf("%s refused %d grants together", p.Title, n.Open+n.Confirmed))
	case t.Held && p.Own.WorkedAt.After(t.LastAt) && now.Sub(p.Own.WorkedAt) < controlLife, controlled && t.Refusal == connection.LostReply:
		return tell("it is refused although connection " + p.Own.Control + " worked at " + stamp(p.Own.WorkedAt))
	case f.Unrecognised:
		return hold(connection.ForOutageEnd, time.Time{}, noControl)
	case !now.Before(end):
		return tell("its mail has been held for brake.max_hold")
	case t.Refusal == connection.LostReply:
		return hold(connection.ForRoutine, end, noControl)
	}
	return hold(connection.ForControl, end, noControl)
}

// leftBehind reports whether c was granted to a client that the operator has since replaced, which explains any number of refusals.
func (p *Provider) leftBehind(c *connection.Connection) bool {
	return p.otherClient(c) && slices.ContainsFunc(p.Credentials, func(old Credentials) bool { return old.Client == c.Grant.Client.ID })
}

// untried reports whether the credentials have yet to work since they were put in force. Those of a new client must work
// for a person: any valid client gets a token for itself, also one that was configured by mistake.
func (p *Provider) untried() bool { return p.Own.WorkedAt.IsZero() && (!p.Own.Proven || p.newClient()) }

// newClient reports whether people's grants have worked under another client, and under this one never.
func (p *Provider) newClient() bool {
	workedUnder := func(own bool) bool {
		return slices.ContainsFunc(p.Credentials, func(c Credentials) bool {
			return c.Client != "" && (c.Client == p.Policy.Client.ID) == own && !c.WorkedAt.IsZero()
		})
	}
	return workedUnder(false) && !workedUnder(true)
}

// Brakes reports whether so many are refused together that the provider is the likelier cause, although others work.
func (p *Provider) Brakes(n Census) bool {
	refused := n.Open + n.Confirmed
	return refused >= p.BrakeCount && float64(refused) >= p.BrakeShare*float64(n.Live+n.Confirmed)
}

// MailWaits says why a notice that is true for now should not be sent yet, or "".
// None waits longer than MaxHold, and a reminder for no more than half of the time that was left.
func (p *Provider) MailWaits(c *connection.Connection, n connection.Notice, now time.Time) string {
	limit := p.MaxHold
	if deadline, _ := c.Deadline(); n.Kind == connection.Reminder {
		limit = min(limit, deadline.Sub(n.QueuedAt)/2)
	}
	switch {
	case now.Sub(n.QueuedAt) >= limit:
		return ""
	case p.Halted() && (p.OneStrike || n.Kind != connection.Invitation):
		return "its provider is halted, so the link may not work"
	case c.Barred(p.Policy) != nil:
		return "the link would not work: " + c.Barred(p.Policy).Error()
	case n.Kind == connection.Reminder && c.Refused():
		return "a refusal is being confirmed"
	case c.RestsOnFailures(n) && !c.NextRefreshAt.After(now):
		return "a refresh that may make it needless is due"
	}
	return ""
}
