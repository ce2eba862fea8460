package connection

import (
	"slices"
	"time"
)

// Seen is what the refreshes of one grant have shown of its provider. Package drift holds it against the configuration.
type Seen struct {
	Rotated bool          `cbor:"1,keyasint,omitempty"` // a refresh has replaced the refresh token
	Kept    bool          `cbor:"2,keyasint,omitempty"` // one has not
	Access  time.Duration `cbor:"3,keyasint,omitempty"` // the life stated for the last new access token
	Idle    time.Duration `cbor:"4,keyasint,omitempty"` // the idle lifetime stated last
	// IdleStays is set if what was read as the idle expiry is not moved on by a refresh.
	IdleStays bool `cbor:"5,keyasint,omitempty"`
	// Ends is set if the provider states the grant's end, and refreshes do not move that.
	Ends bool `cbor:"6,keyasint,omitempty"`
}

// HasRefreshToken is false for a grant that is renewed by trading its access token, or by the client's credentials.
func (g *Grant) HasRefreshToken() bool { return g.RefreshToken != "" && g.Trade == NotTraded }

// observe notes what a refresh has shown, once the grant has taken its tokens. old is the grant before that.
func (g *Grant) observe(p Policy, old *Grant, t Tokens) {
	if !old.HasRefreshToken() {
		return // the lifetimes that are configured are those of refresh tokens, and of what they bring
	}
	s, elapsed := &g.Seen, g.IssuedAt.Sub(old.IssuedAt)
	rotated := g.RefreshToken != old.RefreshToken
	s.Rotated, s.Kept = s.Rotated || rotated, s.Kept || !rotated
	if g.AccessToken != old.AccessToken { // one that is handed out again comes with the rest of its life
		s.Access = t.AccessLife
	}
	stays := func(was, is time.Time) bool { return is.Sub(was).Abs() < max(elapsed/2, rounding) }

	switch cappedByTheEnd := (t.IdleLife - t.GrantLife).Abs() < rounding; {
	case t.IdleLife > 0 && !cappedByTheEnd:
		// Where only some refreshes rotate, a token that is kept may keep its deadline too.
		if telling := old.Seen.Idle > 0 && (rotated || p.NeverRotates); telling && elapsed >= 2*rounding {
			s.IdleStays = stays(old.IdleExpiresAt, g.IdleExpiresAt)
		}
		s.Idle = t.IdleLife
	case t.IdleLife > 0 || t.RefreshLife == 0:
		s.Idle, s.IdleStays = 0, false
	}
	// Until a second statement has shown which deadline an unlabelled one is, the grant only has a guess.
	if t.RefreshLife > 0 && !old.Stated.At.IsZero() && !g.Stated.At.Equal(old.Stated.At) {
		if s.Ends = !g.Stated.Idle; t.IdleLife == 0 {
			if s.Idle, s.IdleStays = 0, false; g.Stated.Idle {
				s.Idle = t.RefreshLife
			}
		}
	}
	if t.GrantLife > 0 {
		s.Ends = old.ExpiryFrom != FromProvider || stays(old.ExpiresAt, g.ExpiresAt)
	}
}

// A Death is the end of a grant that had worked, and that nothing known explains. It came between WorkedAt and RefusedAt.
type Death struct {
	Client       string    `cbor:"1,keyasint"` // the ID of the grant's Client
	AuthorizedAt time.Time `cbor:"2,keyasint"`
	WorkedAt     time.Time `cbor:"3,keyasint"`
	RefusedAt    time.Time `cbor:"4,keyasint"`
}

// Deaths lists those of the connection's last few grants, the present one included, oldest first.
func (c *Connection) Deaths() []Death {
	const remembered = 3
	g, t := &c.Grant, c.Trouble
	if !t.Confirmed || t.Refusal != Revoked || g.RefreshToken == "" || g.AuthorizedAt.IsZero() || g.WorkedAt().IsZero() || g.Seen.Ends {
		return c.Died
	}
	before := c.Died[max(0, len(c.Died)-remembered+1):]
	return append(slices.Clip(before), Death{g.Client.ID, g.AuthorizedAt, g.WorkedAt(), c.RefusedSince()})
}

// MayBeSpent reports whether the provider may have used up or refused the refresh token, so that
// nothing but the retries that settle that should send it.
func (c *Connection) MayBeSpent() bool {
	t := c.Trouble
	return t.Settling() || t.Unanswered || t.Refusal != ""
}
