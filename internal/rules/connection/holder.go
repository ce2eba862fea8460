package connection

import (
	"slices"
	"time"
)

// AccountTakenError is a sign-in whose grant went to another connection, which has its account.
type AccountTakenError struct {
	Holder string // that connection's id
	Wrong  bool   // the link's own connection is for a different account in any case
}

// Error goes into the history, so it leaves out the id, which a limited API key may not know.
func (e *AccountTakenError) Error() string {
	return "the user signed in to the account of another connection (the log names it), which was given the new grant"
}

// Is makes it an ErrWrongAccount too, where it is one.
func (e *AccountTakenError) Is(target error) bool { return e.Wrong && target == ErrWrongAccount }

// Holder chooses who gets a new grant where it has ended its account's last: the connection that held that one,
// or else own, whose link was followed, if it has the account too, or else another that has it. It is own if none has.
// all is the connections that have the account, and may include own.
func Holder(own *Connection, all []*Connection) *Connection {
	all = slices.DeleteFunc(slices.Clone(all), func(c *Connection) bool { return c.ID != own.ID && !c.hasHadAccount() })
	if len(all) == 0 {
		return own
	}
	live := slices.DeleteFunc(slices.Clone(all), func(c *Connection) bool { return !c.Authorized() || c.turnedDown() })
	if len(live) > 0 {
		// Of several that seem to work, all but the one that worked last have yet to find out.
		last := slices.MaxFunc(live, func(a, b *Connection) int { return a.Grant.WorkedAt().Compare(b.Grant.WorkedAt()) })
		all = slices.DeleteFunc(live, func(c *Connection) bool { return c.Grant.WorkedAt().Before(last.Grant.WorkedAt()) })
	}
	return all[max(0, slices.IndexFunc(all, func(c *Connection) bool { return c.ID == own.ID }))]
}

// hasHadAccount reports whether the connection holds or has held a grant for its account, as far as is known.
// Merely naming an account must not be a way to be given its grant.
func (c *Connection) hasHadAccount() bool {
	if c.ClientCredentials() || c.Grant.WorkedAt().IsZero() && (!c.Authorized() || c.turnedDown()) {
		return false
	}
	return c.accountFrom() != saidByOperator
}

// HasTokensFromAfter reports whether the connection got tokens after some time, in whatever way, that have not been refused.
func (c *Connection) HasTokensFromAfter(t time.Time) bool {
	return c.Grant.IssuedAt.After(t) && !c.turnedDown()
}

// Inherit takes a grant for the connection's account that was given through the link of another.
// It reports whether it did. Its own person has done nothing, so what they asked for stands.
func (c *Connection) Inherit(p Policy, t Tokens, generation uint64, sentAt time.Time) bool {
	muted := c.Muted
	p.OneGrant = true // its own section may not say so
	if c.Account.ID != t.Account.ID || c.Authorize(p, t, "", generation, sentAt) != nil {
		return false
	}
	c.Muted = muted
	c.History[len(c.History)-1].Detail = "someone signed in to this account through the link of another connection (the log names it); that ends any earlier grant, so the new one is kept here"
	return true
}
