package connection

import (
	"time"

	"keeper/internal/base/secret"
)

// Attempt ties the result of a refresh to the tokens that it spent. It is stored with an answer that has to wait.
type Attempt struct {
	At         time.Time `cbor:"1,keyasint"` // when the request left; the caller moves it on if that is later than Began
	Began      time.Time `cbor:"2,keyasint"`
	Generation uint64    `cbor:"3,keyasint"`
	Refreshes  uint64    `cbor:"4,keyasint"`
	unsettled  time.Time // the mark of an earlier attempt that this one took over
}

// Begin marks a refresh as in flight. The caller holds the connection's lease, and commits before
// it sends, so a mark that is already there was left by a process that never heard its answer.
func (c *Connection) Begin(now time.Time) Attempt {
	if t := &c.Trouble; !t.InFlightAt.IsZero() {
		t.Unanswered, t.Crashed, t.Quick = true, true, quickRetries+1
		c.Record(now, "interrupted", "the refresh of "+stamp(t.InFlightAt)+" was never settled, so it is tried again")
	}
	a := Attempt{At: now, Began: now, Generation: c.Generation, Refreshes: c.Grant.Refreshes, unsettled: c.Trouble.InFlightAt}
	c.MarkInFlight(now)
	return a
}

// MarkInFlight notes that a request may be out since a given time. The connection is due until that is settled.
func (c *Connection) MarkInFlight(since time.Time) {
	c.Trouble.InFlightAt, c.NextRefreshAt = since, since
}

// Abandon withdraws an attempt whose request never left. One that it was to settle is still to be
// settled. It reports whether anything changed.
func (c *Connection) Abandon(a Attempt) bool {
	if !c.latest(a) {
		return false
	}
	c.Trouble.InFlightAt = a.unsettled
	return true
}

func (c *Connection) latest(a Attempt) bool {
	return c.Generation == a.Generation && c.Grant.Refreshes == a.Refreshes && c.Trouble.InFlightAt.Equal(a.Began)
}

// Succeed stores the tokens that an attempt brought. It reports whether anything changed: a result
// is dropped if the grant was replaced meanwhile, and storing one twice is harmless.
func (c *Connection) Succeed(p Policy, a Attempt, t Tokens, now time.Time) bool {
	if c.Generation != a.Generation {
		return false
	}
	if c.Grant.Refreshes != a.Refreshes {
		return c.keepSpare(t.RefreshToken, now)
	}
	// Another node has presented the spent token and been refused, which may have ended the grant.
	// So this answer proves nothing until its token has worked.
	if !c.latest(a) && !c.Trouble.RefusedAt.IsZero() {
		kept := c.keepSpare(t.RefreshToken, now)
		if kept && c.Grant.Spare != "" {
			c.useSpare(now)
		}
		return kept
	}
	if c.Trouble.Failures > 0 || c.Trouble.Unanswered {
		c.Record(now, "recovered", "a refresh worked again")
	} else if c.Grant.Refreshes == 0 {
		c.Record(now, "refreshed", "the first refresh of this grant; routine ones are not listed")
	}
	old := c.Grant
	c.take(p, t, a.At)
	c.Grant.observe(p, &old, t)
	c.Grant.LastRefreshAt = a.At
	c.Grant.Spare = ""
	if t.Guessed {
		c.Grant.Spare = old.RefreshToken
	}
	c.Grant.Refreshes++
	c.Trouble = Trouble{}
	c.Told.Notices = 0
	return true
}

// keepSpare keeps a rotated token that arrived after another node had taken over. Nothing says
// which of the two the provider will honour, so the stored one goes first and this one waits.
func (c *Connection) keepSpare(token secret.Value, now time.Time) bool {
	g := &c.Grant
	if token == "" || token == g.RefreshToken || token == g.Spare {
		return false
	}
	g.Spare = token
	c.Record(now, "late_reply", "a late answer brought another refresh token, which is kept as a spare")
	if c.Trouble.Confirmed {
		c.useSpare(now)
	}
	return true
}

// useSpare has the spare tried at once. A dead connection stays dead unless that works, so that
// its user is not told twice.
func (c *Connection) useSpare(now time.Time) {
	c.Grant.RefreshToken, c.Grant.Spare = c.Grant.Spare, ""
	c.Grant.Refreshes++
	c.Trouble.RetryAt = now
}

// quickRetries is how many tries after a lost answer aim at the provider's reuse window.
const quickRetries = 4

// Fail notes why an attempt did not work, and when to try again. It reports whether anything changed.
func (c *Connection) Fail(p Policy, a Attempt, f *Failure, v Verdict, now time.Time) bool {
	if !c.latest(a) {
		return c.Generation == a.Generation && c.keepSpare(f.Rotated, now)
	}
	if c.fallBack(f, now) {
		return true
	}
	t := &c.Trouble
	t.InFlightAt = time.Time{}
	switch {
	case f.Class != ByTime || p.NeverRotates:
		t.Quick = 0
	case t.Quick > 0:
		t.Quick--
	case f.Unanswered:
		t.Quick = quickRetries // after however many failures: this may be the try that got through
	}
	if f.Rotated != "" && f.Rotated != c.Grant.RefreshToken {
		c.Grant.RefreshToken = f.Rotated
		c.Grant.Refreshes++
		*t = Trouble{Failures: t.Failures, Since: t.Since, Last: t.Last, DeadAt: t.DeadAt}
	} else if f.MayHaveActed() && !p.NeverRotates {
		t.Unanswered = true
	}
	if t.Failures == 0 || f.Class != ByUser && t.Last != f.Message && t.Failures < quickRetries {
		c.Record(now, "refresh_failed", f.Message)
	}
	t.Failures++
	if t.Failures == 1 {
		t.Since = now
	}
	t.LastAt, t.Last, t.Barred = now, f.Message, f.Barred
	t.Blamed = t.Blamed || f.Class == ByOperator
	t.Throttled = t.Throttled || f.RetryAfter > 0
	if t.Held {
		t.HeldFor = ForRecheck // unless this is another refusal
	}
	refused := f.RefusesGrant() || f.Refuses() && v.Own
	if refused && !c.ClientCredentials() {
		c.refuse(p, f, v, now)
	} else {
		t.RetryAt = now.Add(max(c.backoff(p, now), f.RetryAfter))
	}
	return true
}
