package connection

import (
	"time"

	"keeper/internal/base/secret"
)

// Tokens is a provider's successful answer. Whatever it did not state is zero.
// Lifetimes count from when the request was sent, and are at most duration.Max.
type Tokens struct {
	AccessToken  secret.Value      `cbor:"1,keyasint,omitempty"`
	RefreshToken secret.Value      `cbor:"2,keyasint,omitempty"`
	TokenType    string            `cbor:"3,keyasint,omitempty"`
	Scopes       []string          `cbor:"4,keyasint,omitempty"`
	Extra        map[string]string `cbor:"5,keyasint,omitempty"`
	Account      Account           `cbor:"6,keyasint,omitempty"`

	AccessLife  time.Duration `cbor:"7,keyasint,omitempty"`
	IdleLife    time.Duration `cbor:"8,keyasint,omitempty"`  // the refresh token lapses after this unless used
	GrantLife   time.Duration `cbor:"9,keyasint,omitempty"`  // the grant ends after this however often it is used
	RefreshLife time.Duration `cbor:"10,keyasint,omitempty"` // one of those two, and nothing says which

	// Explain says how the reply was read. It is nil for tokens that have been stored.
	Explain func() *Reading `cbor:"-"`

	Trade   Trade `cbor:"70,keyasint,omitempty"`
	Checked bool  `cbor:"71,keyasint,omitempty"` // the token is the one that was sent, and its deadlines stand

	// Guessed says that RefreshToken is from a field that no setting names, and may be something else.
	Guessed bool `cbor:"72,keyasint,omitempty"`
}

// Class says who can fix a failure.
type Class string

// The classes.
const (
	ByTime     Class = "time"
	ByOperator Class = "operator"
	ByUser     Class = "user"
)

// Failure is a provider call that did not work. It never holds a secret.
type Failure struct {
	Class   Class
	Status  int    // the HTTP status, or 0 with no answer
	Code    string // the provider's error code, if it gave one
	Message string // for the operator: what happened, in one line
	Advice  string // for the person who signed in, where the preset explains Code

	// Unanswered is set when the provider may have acted on the request: it was sent, and no
	// readable verdict came back.
	Unanswered bool
	// Broken is set for any other server error. The provider has most likely done nothing, but may have.
	Broken bool
	// Unrecognised is set for a refusal, a 4xx or an error in a 200, that no rule gives a meaning.
	Unrecognised bool
	// Barred is set when keeper would not send the request, since the connection's params do not fit the provider's URLs.
	Barred bool
	// RetryAfter, already capped, is how long the provider asked keeper to wait.
	RetryAfter time.Duration
	// Rotated is a new refresh token found in an otherwise unusable answer.
	Rotated secret.Value
	// Reading is set for a reply that claimed success, and in which keeper found no usable tokens.
	Reading *Reading
}

// SaysNo reports whether the provider understood the request and turned it down: a 4xx other than a time-out,
// or an error in a 200. The preset's rules then say what that means.
func (f *Failure) SaysNo() bool {
	const requestTimeout = 408
	return f.Status/100 == 4 && f.Status != requestTimeout || f.Status/100 == 2 && f.Code != ""
}

// Refuses reports whether the failure is a refusal, of the grant or of the client, and not a fault that passes.
func (f *Failure) Refuses() bool { return f.RefusesGrant() || f.Class == ByOperator }

// RefusesGrant reports whether the provider calls the grant dead, or refuses in words that may mean so.
func (f *Failure) RefusesGrant() bool { return f.Class == ByUser || f.Unrecognised }

// MayHaveActed reports whether the request may have spent its token.
func (f *Failure) MayHaveActed() bool { return f.Unanswered || f.Broken }

func (f *Failure) Error() string { return f.Message }

// Lifetimes is what the preset and the configuration say of a provider's tokens. Zero is unknown.
type Lifetimes struct {
	Access time.Duration // assumed when an answer states none; never zero
	Idle   time.Duration
	Grant  time.Duration

	LongLived Trade         // what trading the access token ends in: Renewable, Final, or NotTraded
	Short     time.Duration // assumed of the token that a sign-in gives there, when the answer states none

	RefreshBefore time.Duration // the operator's margin before the access expiry
	MinAge        time.Duration // the provider refuses a refresh sooner than this after the last
	ReuseWindow   time.Duration // how long a spent refresh token still works
	NeverRotates  bool          // a refresh is known to leave the refresh token as it is
	GrantOnly     bool          // keep = "grant": refresh only daily and on request
	OneGrant      bool          // a new grant ends the one that its account had
}
