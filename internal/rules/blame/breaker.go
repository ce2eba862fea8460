package blame

import (
	"cmp"
	"slices"
	"time"

	"keeper/internal/rules/connection"
)

// Stop is why a provider's refreshes do not all go ahead: the state of its circuit breaker.
type Stop string

// The stops.
const (
	Running Stop = ""
	Testing Stop = "testing" // a Doubt is being answered, which takes seconds
	Losing  Stop = "losing"  // answers are being lost or are server errors, and each may take a grant with it
	Resting Stop = "resting" // it has asked more than one connection to slow down
	Halted  Stop = "halted"  // it has complained about the client to more than one, or to the only one
)

// few is how many failures in a row make a pattern.
const few = 3

// Stop returns the gravest of those that apply.
func (p *Provider) Stop(now time.Time) Stop {
	switch {
	case p.Halted():
		return Halted
	case p.RestUntil.After(now):
		return Resting
	case p.Lost >= few:
		return Losing
	case p.Own.Doubt != NoDoubt:
		return Testing
	}
	return Running
}

// Purpose is what a request is for.
type Purpose int

// The purposes.
const (
	Routine Purpose = iota // a refresh that is due
	Demand                 // one that an application waits for
	Probe                  // one that Choose has picked
	SignIn                 // a code, a password or a revocation
)

// A Pass lets one request go.
type Pass struct {
	Alone bool // no other request that needs to be alone may be out, on any node
	Probe bool // it is the next probe: call Probing before it is sent
}

// Admit says whether a request may be sent, for a connection that has had trouble t. A stop holds back
// only what would fail, or would put a good grant at risk.
func (p *Provider) Admit(purpose Purpose, t connection.Trouble, now time.Time) (Pass, bool) {
	switch stop, unproven := p.Stop(now), !p.Own.Proven; {
	case stop == Halted && p.OneStrike:
		return Pass{}, false
	case purpose == SignIn: // the code would expire first, and it may prove the credentials
		return Pass{Alone: unproven}, true
	case t.Settling(), stop == Losing && t.Unanswered && purpose != Probe: // the token is at stake already
		return Pass{Alone: unproven && p.OneStrike}, true
	case stop == Running && purpose != Probe:
		return Pass{Alone: unproven}, true
	case stop == Testing && purpose == Demand && !p.awaitsSignIn():
		return Pass{Alone: true}, !p.OneStrike || !t.Blamed
	case purpose == Probe, purpose == Demand && !t.Suspect():
		return Pass{Alone: true, Probe: true}, !now.Before(p.NextProbe())
	}
	return Pass{}, false
}

// An Outcome is how one request ended.
type Outcome struct {
	Connection *connection.Connection // as it was before the request
	Failure    *connection.Failure    // nil if it worked
	Purpose    Purpose
	Probe      bool
	SentAt, At time.Time
}

// isControl reports whether its working says that people's grants do. A token for the client itself proves only the credentials.
func (o Outcome) isControl() bool { return o.Connection == nil || !o.Connection.ClientCredentials() }

// News reports whether Observe needs to see an outcome. While all goes well it sees none.
func (p *Provider) News(o Outcome) bool {
	f, c := o.Failure, &p.Own
	if f == nil {
		return o.Probe || !c.Proven || c.Doubt != NoDoubt || p.Lost > 0 || o.isControl() && !c.WorkedAt.After(c.FailedAt)
	}
	return o.Probe || f.Class == connection.ByOperator || f.RetryAfter > 0 ||
		o.Purpose != SignIn && (f.RefusesGrant() || p.lost(o))
}

// Observe moves the breaker on by one outcome.
func (p *Provider) Observe(o Outcome) {
	f, c, stop := o.Failure, &p.Own, p.Stop(o.At)
	if f == nil {
		p.worked(o)
		return
	}
	p.failed(o)
	if stop == Losing && o.Probe && !p.lost(o) { // it cost nothing, so it does not count
		c.Probes, c.ProbeAt = c.Probes-1, o.At.Add(firstGap)
	}
	answers := o.Probe && stop != Running // this is the connection that was chosen to answer a doubt
	switch {
	case f.Class == connection.ByOperator && !p.ownComplaint(o.Connection):
		p.doubt(Complaint, o)
		if c.Proven = false; p.OneStrike || answers && c.Probes >= few {
			p.halt(o.At)
		}
	case f.RetryAfter > 0 && (answers || c.Doubt == NoDoubt && !o.Connection.Trouble.Throttled):
		if p.doubt(SlowDown, o); answers && c.Probes >= few {
			p.rest(o.At.Add(f.RetryAfter))
		}
	case p.lost(o):
		if p.Lost, p.LostWhy = p.Lost+1, f.Message; p.Lost == 1 {
			p.LostAt = o.At
		} else if p.Lost == few {
			c.Probes = few - 1 // the first gaps are too short to be worth a grant
			c.ProbeAt = o.At.Add(p.gap())
		}
	case answers && stop == Halted && f.Class == connection.ByUser: // the provider got as far as the grant
		c.HaltedAt, c.Doubt = time.Time{}, NoDoubt
	case answers && stop == Testing && c.Probes >= few: // no answer is to be had, so refreshes go on
		c.Doubt = NoDoubt
	}
}

// failed notes that a control is wanted.
func (p *Provider) failed(o Outcome) {
	c, id := &p.Own, o.Connection.ID
	c.FailedAt, c.FailingSince = later(c.FailedAt, o.At), cmp.Or(c.FailingSince, o.At)
	if o.Failure.Refuses() && o.Purpose != SignIn && o.isControl() && !o.Connection.Trouble.Confirmed && len(c.Refused) < 2 && !slices.Contains(c.Refused, id) {
		c.Refused = append(slices.Clip(c.Refused), id)
	}
	if o.At.Sub(c.ProbeAt) > time.Minute { // nobody is probing, and a control may come for free
		c.ProbeAt = o.At.Add(firstGap)
	}
}

func (p *Provider) worked(o Outcome) {
	c := &p.Own
	if o.isControl() && o.SentAt.After(c.WorkedAt) {
		c.WorkedAt, c.Control = o.SentAt, o.Connection.ID
	}
	if o.isControl() && o.SentAt.After(c.FailedAt) {
		c.FailingSince, c.Refused = time.Time{}, nil
	}
	if o.SentAt.After(p.LostAt) {
		p.Lost = 0
	}
	if o.SentAt.After(later(c.DoubtedAt, c.HaltedAt)) && (!p.Halted() || !p.OneStrike) {
		if p.Halted() {
			p.RetryAt = o.At
		}
		c.Proven, c.HaltedAt, c.Doubt, c.Why, c.Suspects, c.Resumes = true, time.Time{}, NoDoubt, "", nil, 0
	}
	if p.Stop(o.At) == Running && (o.isControl() || o.Probe) {
		c.Probes, c.ProbeAt = 0, o.At.Add(firstGap)
	}
}

// ownComplaint reports whether a complaint about the client says nothing new about the credentials: they have
// worked since c last drew one, or c is dead already, or it was granted to the client that they replaced.
func (p *Provider) ownComplaint(c *connection.Connection) bool {
	return p.Own.Proven && (c.Trouble.Blamed || c.Trouble.Confirmed || p.otherClient(c))
}

func (p *Provider) otherClient(c *connection.Connection) bool {
	return c.Grant.Client.ID != "" && c.Grant.Client.ID != p.Policy.Client.ID
}

// lost reports whether a refresh may have cost a grant that was not at stake before.
func (p *Provider) lost(o Outcome) bool {
	f := o.Failure
	return o.Purpose != SignIn && f.MayHaveActed() && f.Rotated == "" && !p.Policy.NeverRotates && !o.Connection.Trouble.Unanswered
}

func (p *Provider) doubt(about Doubt, o Outcome) {
	const named = 5
	c := &p.Own
	if p.Stop(o.At) == Running {
		c.Probes, c.ProbeAt, c.Suspects = 0, o.At.Add(firstGap), nil
	}
	if c.Doubt != about {
		c.Doubt, c.DoubtedAt = about, o.At
	}
	if !p.Halted() || about == Complaint {
		c.Why, c.RestFor = o.Failure.Message, o.Failure.RetryAfter
	}
	if id := o.Connection.ID; len(c.Suspects) < named && !slices.Contains(c.Suspects, id) {
		c.Suspects = append(slices.Clip(c.Suspects), id)
	}
}

// NoProbe settles a doubt that no probe will answer soon, and reports whether there was one. The provider is taken
// at its word. A rest cannot be probed, though, so none begins if another connection will be fit to ask later.
func (p *Provider) NoProbe(oneLater bool, now time.Time) bool {
	switch c := &p.Own; {
	case p.Stop(now) != Testing || c.Doubt == FirstTry:
		return false
	case c.Doubt == Complaint:
		p.halt(now)
	case oneLater:
		c.Doubt = NoDoubt
	default:
		p.rest(c.FailedAt.Add(c.RestFor))
	}
	return true
}

func (p *Provider) halt(now time.Time) {
	if !p.Halted() {
		p.Own.HaltedAt = now
	}
}

func (p *Provider) rest(until time.Time) {
	if p.RestUntil, p.Own.Doubt = later(p.RestUntil, until), FirstTry; p.Lost < few && !p.Halted() {
		p.Own.Probes = 0
	}
}

// NoneLive ends the count of lost answers, since no grant is left to lose. It reports whether there was one.
func (p *Provider) NoneLive() bool {
	lost := p.Lost
	p.Lost = 0
	return lost > 0
}
