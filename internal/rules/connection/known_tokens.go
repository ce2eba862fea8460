package connection

import (
	"cmp"
	"slices"

	"keeper/internal/base/secret"
)

// maxRetired is how many tokens of earlier grants a connection remembers.
const maxRetired = 8

// held is the token that stands for the grant.
func (g *Grant) held() secret.Value { return cmp.Or(g.RefreshToken, g.AccessToken) }

// given is the token that stands for the grant which the fields bring.
func (f Fields) given() secret.Value { return cmp.Or(f.RefreshToken, f.AccessToken) }

// turnedDown reports whether the grant is dead, or has been refused and may be.
func (c *Connection) turnedDown() bool { return c.Status == NeedsReauth || c.Refused() }

// TokenDigests identifies the tokens that are this connection's, or were: the refresh token that it
// holds, the token that was last handed in, and those retired. No other connection may be given one.
func (c *Connection) TokenDigests() []string {
	digests := slices.Clone(c.Retired)
	if c.Imported != "" && !c.ClientCredentials() {
		digests = append(digests, c.Imported)
	}
	if token := c.Grant.RefreshToken; token != "" {
		digests = append(digests, token.Digest())
	}
	slices.Sort(digests)
	return slices.Compact(digests)
}

// knows reports whether the connection holds the token, or has left it behind.
func (c *Connection) knows(token secret.Value) bool {
	return token == c.Grant.held() || slices.Contains(c.TokenDigests(), token.Digest())
}

// retire remembers a token that must never become the grant again.
func (c *Connection) retire(digest string) {
	if digest != "" && !slices.Contains(c.Retired, digest) {
		c.Retired = append(c.Retired, digest)
		c.Retired = c.Retired[max(0, len(c.Retired)-maxRetired):]
	}
}

// noteHandedIn is called before token displaces the grant. It retires what is spent or refused.
// A token that still worked is not retired, so that a mistaken replacement can be undone.
func (c *Connection) noteHandedIn(token secret.Value) {
	held := c.Grant.held().Digest()
	if c.Imported != held {
		c.retire(c.Imported)
	}
	if c.turnedDown() {
		c.retire(held)
	}
	c.Imported = token.Digest()
}
