package connection

import (
	"errors"
	"time"
)

// byClient in Connection.Imported marks a connection whose tokens come from the client credentials grant. It is
// no digest, and has no field of its own because a node of an earlier release would drop that when it wrote the record.
const byClient = "client_credentials"

// ClientCredentials reports whether the connection has no person: keeper gets its tokens with the client's
// credentials alone. It has no grant that could die, so it is never pending or dead, and no user is ever mailed.
func (c *Connection) ClientCredentials() bool { return c.Imported == byClient }

// Refreshable reports whether keeper has anything to get a new access token with.
func (c *Connection) Refreshable() bool { return c.Grant.RefreshToken != "" || c.ClientCredentials() }

// ErrNoPerson refuses a link, or a sign-in, for such a connection.
var ErrNoPerson = errors.New("it uses the client credentials grant, so it has no person to sign in or to mail")

// applyClientCredentials makes a new connection one with no person, if the fields ask for that. It refuses what would
// turn one kind into the other: an application that is served the client's token for a person's reaches more than they allowed.
func (c *Connection) applyClientCredentials(f Fields, outcome Outcome, now time.Time) error {
	switch {
	case !f.ClientCredentials && !c.ClientCredentials():
		return nil
	case outcome != Created && !c.ClientCredentials():
		return errors.New("it is a person's connection, and cannot take up the client credentials grant; choose another id, or remove it first")
	case f.HasTokens() || f.Email != "" || f.BackupEmail != nil && *f.BackupEmail != "":
		return errors.New("a connection that uses the client credentials grant has no person, and gets its own tokens; leave out email, backup_email and tokens")
	case outcome == Created:
		c.Imported, c.Grant.IssuedAt, c.Grant.Imported = byClient, now, true
		c.Record(now, "created", "it gets its tokens by the client credentials grant")
	}
	return nil
}

// ClientKeepsBeingRefused reports whether such a connection, which has just failed with f, has been turned down
// for long enough to tell the operator. A rest and an outage have alerts of their own.
func (c *Connection) ClientKeepsBeingRefused(p Policy, f *Failure) bool {
	t := c.Trouble
	lasted := t.Failures >= 2 && t.LastAt.Sub(t.Since) >= p.ConfirmAfter
	return c.ClientCredentials() && f.SaysNo() && f.RetryAfter == 0 && lasted
}

// takeClientToken keeps no deadline but the access token's, since the next can always be had.
func (g *Grant) takeClientToken(life time.Duration, sentAt time.Time) {
	g.RefreshToken, g.AccessExpiresAt = "", sentAt.Add(life)
}

// forgetPerson undoes what a node of an earlier release concluded from taking the record for a person's.
func (c *Connection) forgetPerson() {
	if c.ClientCredentials() && c.Trouble.Confirmed {
		c.Trouble, c.Grant.AccessToken = Trouble{}, ""
	}
}
