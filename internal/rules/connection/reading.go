package connection

import (
	"slices"
	"time"
)

// A Reading says where in a reply keeper found things, and what it passed over. It holds no secret.
type Reading struct {
	Access, Idle, Grant, Refresh Statement // as the lifetimes of Tokens
	HasAccess, HasRefresh        bool      // whether each token was found
	Scopes                       []string  // as the reply stated them
	AccountFrom                  string    // the reference that named the account
	Unread                       []UnreadField
}

// Seems reports whether an unread field seems to hold something.
func (r *Reading) Seems(m Meaning) bool {
	return slices.ContainsFunc(r.Unread, func(f UnreadField) bool { return f.Seems == m })
}

// A Statement is a lifetime, and the field that gave it. It is zero if none did.
type Statement struct {
	Life  time.Duration
	Field string
}

// An UnreadField is one that no setting names. Its value may be a secret, and is left out.
type UnreadField struct {
	Name string // its dotted path in the reply
	Kind string // text, number or boolean

	Seems Meaning       // what its name and value suggest
	Path  string        // how a setting would name it, if it seems anything
	Life  time.Duration // if it seems a lifetime
	New   bool          // if it seems a refresh token: it is not the one that was sent
}

// Meaning is what a field of a reply holds.
type Meaning string

// The meanings. The words are shown.
const (
	MeansAccessToken  Meaning = "the access token"
	MeansRefreshToken Meaning = "the refresh token"
	MeansAccessLife   Meaning = "the access token's life"
	MeansRefreshLife  Meaning = "the refresh token's life"
	MeansGrantLife    Meaning = "the grant's end"
	MeansAccount      Meaning = "the account"
)
