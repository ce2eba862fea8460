package connection

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"time"
)

// Policy is everything outside the record that the rules depend on.
type Policy struct {
	Lifetimes
	Sweep        time.Duration   // the longest gap between two sweeps
	Before       []time.Duration // reminder stages, longest first
	FollowUps    []time.Duration // after the notice of a death, shortest first
	ConfirmAfter time.Duration   // how long a refusal of the grant must stand
	FailingAfter time.Duration   // how long an unrecognised one must
	Client       Client
	EscalateAt   time.Duration // the first stage that the second person hears of
	Scopes       Scopes
	CheckSignIn  func(params map[string]string) error // says why nobody could sign in with them; may be nil
	SendHours    Hours
	Zone         func(name string) *time.Location // a person's time zone by its name, which may be empty; needed with SendHours
}

// Digest changes with anything in the policy, so that a new field needs no thought about what to plan again.
func (p Policy) Digest() string {
	zone := p.Zone("")
	p.CheckSignIn, p.Zone = nil, nil // a function prints as its address
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%#v %v", p, zone)))
}

// escalates reports whether the second person hears of a stage. They hear of the last even if it comes before EscalateAt.
func (p Policy) escalates(stage time.Duration) bool {
	return stage <= p.EscalateAt || p.EscalateAt > 0 && len(p.Before) > 0 && stage <= p.Before[len(p.Before)-1]
}

// jitter is a number in [0, 1) that is fixed for a connection and a salt, so that
// connections made together drift apart while each one's schedule stays predictable.
func (c *Connection) jitter(salt int) float64 {
	seed := binary.AppendVarint([]byte(c.ID), int64(salt))
	const scatter = 2654435761 // ids that differ in one digit have related checksums
	return float64(crc32.ChecksumIEEE(seed)*scatter) / (1 << 32)
}

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

// passed reports whether a deadline is known and has come.
func passed(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// Skew is how far the clocks of two nodes, or one clock before and after a correction, may differ unnoticed.
const Skew = time.Minute

// inFuture reports whether something is recorded as having happened after now, which shows that the clock has moved.
func inFuture(happened, now time.Time) bool { return happened.After(now.Add(Skew)) }

// earlier returns the earlier of two times, where zero means none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// after returns the end of a lifetime, or zero when its start or its length is unknown.
func after(start time.Time, life time.Duration) time.Time {
	if start.IsZero() || life <= 0 {
		return time.Time{}
	}
	return start.Add(life)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
