package connection

import "time"

// Trouble is what has gone wrong since the last refresh that worked.
type Trouble struct {
	InFlightAt time.Time `cbor:"1,keyasint,omitzero"`   // a request may be out
	Unanswered bool      `cbor:"2,keyasint,omitempty"`  // a request may have spent the token, and its answer was lost
	Crashed    bool      `cbor:"3,keyasint,omitempty"`  // keeper stopped with a request out
	Restored   bool      `cbor:"16,keyasint,omitempty"` // the token is from a backup, and may have been spent since
	Quick      int       `cbor:"14,keyasint,omitempty"` // tries left that aim at the reuse window of a lost answer
	Blamed     bool      `cbor:"15,keyasint,omitempty"` // a refresh of it has drawn a complaint about the client
	Throttled  bool      `cbor:"17,keyasint,omitempty"` // a refresh of it has drawn a request to slow down
	Barred     bool      `cbor:"70,keyasint,omitempty"` // the last try was not sent, for a param that the operator must mend

	Failures int       `cbor:"4,keyasint,omitempty"`
	Since    time.Time `cbor:"5,keyasint,omitzero"`
	LastAt   time.Time `cbor:"6,keyasint,omitzero"`
	Last     string    `cbor:"7,keyasint,omitempty"` // the last failure, in words
	RetryAt  time.Time `cbor:"8,keyasint,omitzero"`

	RefusedAt      time.Time `cbor:"9,keyasint,omitzero"`   // when the provider first called the grant dead
	UnrecognisedAt time.Time `cbor:"18,keyasint,omitzero"`  // when it first refused in words that no rule knows
	Refusal        Reason    `cbor:"10,keyasint,omitempty"` // what those refusals mean, if they stand

	Held      bool      `cbor:"11,keyasint,omitempty"` // they have stood long enough, but the user is not blamed yet
	HeldFor   Hold      `cbor:"19,keyasint,omitempty"`
	HeldWhy   string    `cbor:"20,keyasint,omitempty"`
	HeldAt    time.Time `cbor:"21,keyasint,omitzero"` // since when it has been held
	Confirmed bool      `cbor:"12,keyasint,omitempty"`
	DeadAt    time.Time `cbor:"13,keyasint,omitzero"` // when it became needs_reauth
}

// Hold is what a refusal waits for, before its user is told. A control is a refresh of another
// connection that works, and so shows that the provider does: see package blame.
type Hold string

// The holds. The words are stored.
const (
	NotHeld      Hold = ""
	ForControl   Hold = "control"
	ForOutageEnd Hold = "outage"  // a control, however long that takes: the refusal is unrecognised
	ForBrake     Hold = "brake"   // too many were refused together
	ForRecheck   Hold = "recheck" // only its own next try
)

// Hold is what the refusal waits for.
func (t Trouble) Hold() Hold {
	if !t.Held || t.Confirmed {
		return NotHeld
	}
	return t.HeldFor.Current()
}

// Current is the hold that a stored word stands for. Earlier releases wrote others, which all waited for a control.
func (h Hold) Current() Hold {
	if h == ForOutageEnd || h == ForBrake || h == ForRecheck {
		return h
	}
	return ForControl
}

// CouldControl reports whether a refresh of the connection could show that people's grants work.
func (c *Connection) CouldControl() bool {
	return c.Grant.RefreshToken != "" && !c.ClientCredentials() && c.Status != NeedsReauth && !c.Trouble.Barred
}

// Settling reports whether the last request's outcome is unknown, and a reuse window may still be open.
func (t Trouble) Settling() bool { return !t.InFlightAt.IsZero() || t.Quick > 0 }

// Suspect reports whether the connection has had trouble that may be its own, so that
// another failure of it would say nothing about the provider.
func (t Trouble) Suspect() bool {
	return t.Settling() || t.Unanswered || t.Blamed || t.Throttled || t.Barred || t.Refusal != ""
}

// Refused reports whether the provider has called the grant dead, as yet unconfirmed.
func (c *Connection) Refused() bool { return !c.Trouble.RefusedAt.IsZero() && !c.Trouble.Confirmed }

// Urgent reports whether the next refresh settles an open question, a lost answer or
// an unconfirmed refusal, or trades a short-lived token, and so goes before routine ones.
func (c *Connection) Urgent() bool {
	t := c.Trouble
	return t.Settling() || (t.Unanswered || c.Refused()) && !t.Held && !t.Confirmed || t.Hold() == ForRecheck ||
		c.Grant.Trade == ShortLived && !t.Held && !t.Confirmed
}

// SuspectSince is when refusals began that nothing explains, or zero. A known deadline, keeper's own
// crash and a restored backup each explain one, which then says nothing about the provider.
func (c *Connection) SuspectSince() time.Time {
	if t := c.Trouble; t.Refusal == Revoked || t.Refusal == LostReply && !t.Crashed && !t.Restored {
		return c.RefusedSince()
	}
	return time.Time{}
}

// RefusedSince is when refusals of any kind began, or zero.
func (c *Connection) RefusedSince() time.Time {
	return earlier(c.Trouble.RefusedAt, c.Trouble.UnrecognisedAt)
}
