package connection

import (
	"cmp"
	"time"

	"keeper/internal/base/duration"
)

// Trade is what can be done with the access token at a provider that gives no refresh token, and takes the access
// token in trade for the next. Such a token is stored as the RefreshToken too, so that all the rules about refreshes
// apply. While no trade is to be had, a refresh only checks that it still works.
type Trade uint8

// The kinds of token. The numbers are stored.
const (
	NotTraded  Trade = 0
	ShortLived Trade = 1 // a sign-in's: it must be traded for a long-lived one at once
	Renewable  Trade = 2 // long-lived, and traded for the next
	Final      Trade = 3 // long-lived, and the grant ends with it
	Unsorted   Trade = 4 // handed in, and may be short-lived or long-lived
)

// MaxShortLife is the longest that a short-lived token is taken to last.
const MaxShortLife = duration.Day

// takeTraded sets the clocks from a sign-in, a trade or a check.
func (g *Grant) takeTraded(p Policy, t Tokens, sentAt time.Time) {
	if !t.Checked || g.Trade == Unsorted {
		g.TradedAt = sentAt
	}
	g.Trade, g.Former = t.Trade, nil
	switch {
	case !t.Checked && t.Trade == Final: // an assumed life would be a guess at a deadline
		g.lastsUntil(after(sentAt, t.AccessLife))
	case !t.Checked:
		g.lastsUntil(sentAt.Add(cmp.Or(t.AccessLife, p.Idle, p.Access)))
	case passed(g.AccessExpiresAt, sentAt): // it has outlived what was said of it
		g.AccessExpiresAt, g.IdleExpiresAt = time.Time{}, time.Time{}
	case !g.IdleExpiresAt.IsZero() && t.Trade == Final:
		g.lastsUntil(g.AccessExpiresAt)
	}
}

// lastsUntil makes the token's end the grant's, unless a trade can still move it.
func (g *Grant) lastsUntil(end time.Time) {
	g.AccessExpiresAt, g.IdleExpiresAt, g.IdleFromPolicy = end, end, false
	if g.recallExpiry(); g.ExpiryFrom == FromProvider {
		g.ExpiresAt, g.ExpiryFrom = time.Time{}, FromPolicy
	}
	if g.Trade == Final && !end.IsZero() {
		g.IdleExpiresAt, g.ExpiresAt, g.ExpiryFrom = time.Time{}, end, FromProvider
	}
}

// startTrading has a bare access token kept alive, where its provider takes such a one in trade.
func (c *Connection) startTrading(p Policy, now time.Time) {
	g := &c.Grant
	end := g.AccessExpiresAt
	if p.LongLived == NotTraded || c.Refreshable() || g.AccessToken == "" || c.Trouble.Confirmed {
		return
	}
	if passed(end, now) {
		if !c.Trouble.DeadAt.IsZero() {
			return
		}
		end = time.Time{} // the date may be an earlier token's, so the provider is asked before anyone is mailed
	}
	g.RefreshToken, g.Trade = g.AccessToken, Unsorted
	if end.Sub(now) > MaxShortLife {
		g.Trade, g.TradedAt = p.LongLived, earlier(now, end.Add(-cmp.Or(p.Idle, p.Access)))
	}
	g.lastsUntil(end)
}

// AsTraded returns the fields with their token as an access token, which is all that a provider that trades them
// gives. Applications often keep it in their column for refresh tokens.
func (f Fields) AsTraded(p Policy) Fields {
	if p.LongLived == NotTraded || !f.HasTokens() || f.AccessToken != "" && f.AccessToken != f.given() {
		return f
	}
	f.AccessExpiresAt = cmp.Or(f.AccessExpiresAt, f.RefreshExpiresAt, f.IdleExpiresAt)
	f.AccessToken, f.RefreshToken, f.RefreshExpiresAt = f.given(), "", time.Time{}
	return f
}

// longLived is the grant's long-lived token while that may still work, or nil.
func (c *Connection) longLived() *Grant {
	switch g := c.Grant; {
	case g.Trade == ShortLived:
		return g.Former
	case g.Trade == NotTraded || c.turnedDown():
		return nil
	default:
		return &g
	}
}

// fallBack goes back to the long-lived token that a sign-in replaced, once the sign-in's own has ended, or is
// about to, without having been traded. It reports whether it did.
func (c *Connection) fallBack(f *Failure, now time.Time) bool {
	g := &c.Grant
	if g.Former == nil || passed(g.Former.AccessExpiresAt, now) || f.Class != ByUser && !passed(g.AccessExpiresAt, now.Add(defaultMinTTL)) {
		return false
	}
	former := *g.Former
	former.Refreshes, former.Extra = g.Refreshes+1, g.Extra
	c.Grant, c.Trouble = former, Trouble{}
	c.Record(now, "trade_failed", "the sign-in's token could not be traded for a long-lived one, so the earlier token is served again: "+f.Message)
	return true
}
