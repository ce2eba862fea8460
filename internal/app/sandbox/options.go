package sandbox

import "time"

// Kind names a simulated provider.
type Kind string

// The kinds. Each is also the name of its preset, except that TransEULegacy is the "legacy"
// environment of "transeu".
const (
	Transact      Kind = "transact"
	Fortis        Kind = "fortis"
	Class         Kind = "class"
	Fractal       Kind = "fractal"
	TransEU       Kind = "transeu"
	TransEULegacy Kind = "transeu-legacy"
	OAuth2        Kind = "oauth2"
)

// These kinds answer under their providers' own host names, which exist only on an in-memory Network.
// Their sections set no URL, so they test the preset's.
const (
	HMRC      Kind = "hmrc"
	Ebay      Kind = "ebay"
	Shopify   Kind = "shopify"
	Instagram Kind = "instagram"
)

// Kinds lists the kinds that answer at a loopback address, and so also on real sockets.
func Kinds() []Kind {
	return []Kind{Transact, Fortis, Class, Fractal, TransEU, TransEULegacy, OAuth2}
}

// Rotation says when a refresh replaces the refresh token.
type Rotation int

// With RotateNever and RotateSometimes, Fortis repeats an unchanged token and the others omit it.
const (
	RotateAlways    Rotation = iota + 1
	RotateSometimes          // at every third refresh of a grant
	RotateNever
)

// Options adjusts a simulator. A zero field takes the provider's own value:
//
//	Kind           AccessLife  IdleLife  GrantLife  Rotation   RateLimit
//	Transact       1h*         -         90d*       never      -
//	Fortis         48h         -         -          sometimes  -
//	Class          15m         30d       -          always     -
//	Fractal        2h          -         -          always     -
//	TransEU        1h          60d       -          always     5
//	TransEULegacy  1h          60d       -          always     -
//	OAuth2         1h          -         -          always     -
//	HMRC           4h          -         18 months  always     3
//	Ebay           2h          -         547.5d     never      -
//	Shopify        1h          90d       -          always     -
//	Instagram      60d         60d       -          -          -
//
// A star marks a figure that the provider's pages do not give. Shopify has a ReuseWindow of 30d.
type Options struct {
	Network *Network // nil for real sockets
	Addr    string   // default: a free port
	TLS     bool     // serve https; see CertificatePEM

	ClientSecret string   // default: random letters and digits
	RedirectURI  string   // more can be added with AllowRedirect
	Scopes       []string // for Section and Seed; default: a usual choice at that provider

	AccessLife time.Duration
	IdleLife   time.Duration // a refresh token lapses when unused for this long
	GrantLife  time.Duration // a grant ends this long after consent, however often it is used
	// StateRefreshLife adds refresh_token_expires_in, the nearer of those two deadlines, to replies.
	StateRefreshLife bool

	Rotation Rotation
	// ReuseWindow is how long the refresh token spent last still works. Such a retry gets a token
	// equivalent to the one in the first answer, so whichever the client keeps is good.
	ReuseWindow time.Duration
	// EndOnReuse ends a grant when one of its spent tokens is refused.
	EndOnReuse bool

	// Latency delays each answer of the token endpoint. The request takes effect at once, so a
	// client that hangs up meanwhile loses a rotated token.
	Latency   time.Duration
	RateLimit int // token requests in any one second, beyond which 429; negative for no limit
	TokenSize int // least length of a token, in bytes

	RecordSecrets bool // keep every secret for Secrets; memory then grows with each request
}
