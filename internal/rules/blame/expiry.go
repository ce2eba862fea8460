package blame

import (
	"fmt"
	"slices"
	"time"

	"keeper/internal/base/duration"
)

// Credential is what the client authenticates with.
type Credential string

// The credentials that can end.
const (
	ClientSecret Credential = "client_secret"
	Certificate  Credential = "certificate"
)

// Words is the credential's name in a sentence.
func (c Credential) Words() string {
	if c == ClientSecret {
		return "client secret"
	}
	return string(c)
}

// Expiry is the end of the operator's own credential. It is zero if none is known.
// It only ever causes words: the date may be wrong, so the provider alone can stop refreshes.
type Expiry struct {
	Of     Credential
	At     time.Time
	Secret string // a digest of the client secret, whose date the operator gives and may forget to move
}

// expiryStages are how long before the end the operator is told, the most urgent first.
var expiryStages = []time.Duration{0, duration.Day, 7 * duration.Day, 14 * duration.Day, 30 * duration.Day}

// Stage is when the most urgent reminder that is due fell due, or zero.
func (e Expiry) Stage(now time.Time) time.Time {
	for _, before := range expiryStages {
		if at := e.At.Add(-before); !e.At.IsZero() && !now.Before(at) {
			return at
		}
	}
	return time.Time{}
}

// A Warning says that a credential is near its end, or past it.
type Warning struct {
	Passed         bool
	Headline       string
	Effect, Remedy string
}

// Warning is what the operator is to hear at now, or nil. replaced says that the date was given for another secret.
func (e Expiry) Warning(provider string, replaced bool, now time.Time) *Warning {
	if e.Stage(now).IsZero() {
		return nil
	}
	verb, near := "expires", "within a minute"
	w := &Warning{Effect: "After that, the provider will refuse every refresh and sign-in."}
	if w.Passed = !now.Before(e.At); w.Passed {
		verb, near, w.Effect = "expired", "just now", "keeper goes on refreshing for as long as the provider accepts it."
	}
	when := duration.Relative(e.At, now)
	if now.Sub(e.At).Abs() < time.Minute {
		when = near
	}
	w.Headline = fmt.Sprintf("The %s of provider %s %s %s (%s)", e.Of.Words(), provider, verb, when, e.At.UTC().Format("2006-01-02 15:04 UTC"))
	switch {
	case e.Of == Certificate:
		w.Remedy = fmt.Sprintf("Register a new certificate with the provider, put it in place of the old one in the private_key of [providers.%s], and reload.", provider)
	case replaced:
		w.Headline += ", unless that date is the previous secret's"
		w.Remedy = fmt.Sprintf("The secret has changed since the date was set. Put the present one's date in client_secret_expires in [providers.%s], and reload. "+
			"If the date is right, make a new secret.", provider)
	default:
		w.Remedy = fmt.Sprintf("Make a new secret at the provider, put it in [providers.%s] with its date in client_secret_expires, and reload. "+
			"If only the date is wrong, correct that.", provider)
	}
	return w
}

// Dating records which secrets a value of client_secret_expires was given for.
type Dating struct {
	Ends    time.Time `cbor:"1,keyasint"`
	SeenAt  time.Time `cbor:"2,keyasint"`
	Secrets []string  `cbor:"3,keyasint"`
}

// datingGrace is how long after a new date a new secret still belongs to it: the two may come by separate reloads.
const datingGrace = duration.Day

func (p *Provider) dating() int {
	return slices.IndexFunc(p.Datings, func(d Dating) bool { return d.Ends.Equal(p.Expiry.At) })
}

// NoteDate remembers which secret the configured date goes with. It reports whether anything changed.
// Several dates are kept, so that nodes whose files differ do not undo each other.
func (p *Provider) NoteDate(now time.Time) bool {
	const remembered = 8
	i := p.dating()
	switch {
	case p.Expiry.Of != ClientSecret:
		return false
	case i < 0:
		kept := p.Datings[max(0, len(p.Datings)-remembered+1):]
		p.Datings = append(slices.Clip(kept), Dating{Ends: p.Expiry.At, SeenAt: now, Secrets: []string{p.Expiry.Secret}})
	case p.secretReplaced() && now.Sub(p.Datings[i].SeenAt) < datingGrace && len(p.Datings[i].Secrets) < remembered:
		p.Datings = slices.Clone(p.Datings)
		p.Datings[i].Secrets = append(slices.Clip(p.Datings[i].Secrets), p.Expiry.Secret)
	default:
		return false
	}
	return true
}

func (p *Provider) secretReplaced() bool {
	i := p.dating()
	return p.Expiry.Of == ClientSecret && i >= 0 && !slices.Contains(p.Datings[i].Secrets, p.Expiry.Secret)
}

// ExpiryWarning is the Warning of the Setup's credential.
func (p *Provider) ExpiryWarning(now time.Time) *Warning {
	return p.Expiry.Warning(p.Name, p.secretReplaced(), now)
}
