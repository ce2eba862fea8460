// Package drift owns the rules that hold what a provider does against what its preset and settings expect:
// in one refresh (verify.go), and over a sample of its connections (survey.go). They are pure.
//
// A mismatch comes with the lines of keeper.toml that mend it. Nothing about it is stored, only the facts
// in connection.Seen, so it is gone as soon as the configuration fits them.
package drift

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

// Expected is what the configuration says of a provider.
type Expected struct {
	connection.Lifetimes
	AccessAssumed bool   // Access is keeper's default, and nobody's claim about this provider
	Rotation      string // always, sometimes, never or unknown
	Scopes        connection.Scopes
	Client        string // the ID of its connection.Client
	ForPeople     bool   // people can sign in, so the lifetimes are those of their tokens

	AccessFields, IdleFields, GrantFields, RefreshFields []string
	ReplyFields                                          map[string]string
}

// Topic is what a Finding is about.
type Topic string

// The topics. The words are the API's.
const (
	Tokens     Topic = "tokens"
	Rotation   Topic = "rotation"
	AccessLife Topic = "access_lifetime"
	IdleLife   Topic = "idle_lifetime"
	GrantLife  Topic = "grant_lifetime"
	Scopes     Topic = "scopes"
	Account    Topic = "account"
)

// Result is how what was found compares.
type Result string

// The results. The words are the API's.
const (
	Matches Result = "matches"
	Differs Result = "differs"
	Unknown Result = "unknown" // there is nothing to compare
)

// A Finding is one comparison.
type Finding struct {
	Topic           Topic
	Found, Expected string
	Result          Result
	Note            string   // a sentence or two, for one that differs or needs explaining
	Mend            []string // lines for the provider's section, each in place of any with its key
}

func (f Finding) differs(note string, mend ...string) Finding {
	f.Result, f.Note, f.Mend = Differs, strings.TrimSpace(f.Note+" "+note), append(f.Mend, mend...)
	return f
}

func textLine(key, value string) string { return key + " = " + strconv.Quote(value) }

func lifeLine(key string, life time.Duration) string { return textLine(key, duration.Format(life)) }

func listLine(key string, values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(value)
	}
	return key + " = [" + strings.Join(quoted, ", ") + "]"
}

// rotation compares what refreshes have done to the refresh token.
func (e Expected) rotation(rotated, kept bool) Finding {
	f := Finding{Topic: Rotation, Expected: e.Rotation, Result: Matches}
	seen := "always"
	if kept {
		seen = "sometimes"
	}
	switch {
	case e.Rotation == "never" && rotated:
		return f.differs(`A refresh replaces the refresh token, but rotation is "never", so keeper would not hurry to recover a lost answer.`,
			textLine("rotation", seen))
	case e.Rotation == "always" && kept:
		return f.differs(`A refresh has left the refresh token as it was, but rotation is "always". That does no harm.`, textLine("rotation", seen))
	case e.Rotation == "unknown":
		f.Result = Unknown
	}
	return f
}

// near reports whether two lifetimes are the same but for rounding, and months of different lengths.
func near(stated, expected time.Duration) bool {
	return (stated - expected).Abs() <= max(expected/10, 2*time.Second)
}

// access compares a stated life of the access token. Some providers add up to half at random.
func (e Expected) access(life time.Duration) Finding {
	f := Finding{Topic: AccessLife, Expected: duration.Format(e.Access), Result: Matches}
	if near(life, e.Access) || life > e.Access && life <= e.Access*3/2 {
		return f
	}
	return f.differs(fmt.Sprintf("Access tokens last %s, not %s. keeper goes by the reply, and by access_lifetime where one does not say.",
		duration.Format(round(life)), f.Expected), lifeLine("access_lifetime", round(life)))
}

// idle compares a stated idle lifetime. stays says that refreshes do not move the deadline on.
func (e Expected) idle(life time.Duration, stays bool) Finding {
	f := Finding{Topic: IdleLife, Expected: orNone(e.Idle), Result: Matches}
	switch {
	case stays && len(e.IdleFields) > 0:
		return f.differs("Refreshes do not move the deadline that is read as the idle expiry. It is the grant's end, and nobody is reminded of it.",
			listLine("idle_life_fields", nil), listLine("refresh_life_fields", joined(e.RefreshFields, e.IdleFields...)))
	case e.Idle == 0:
		f.Result = Unknown
	case !stays && !near(life, e.Idle):
		return f.differs(fmt.Sprintf("Refresh tokens lapse after %s unused, not %s. keeper goes by the reply, and by idle_lifetime where one does not say.",
			duration.Format(round(life)), f.Expected), lifeLine("idle_lifetime", round(life)))
	}
	return f
}

// grant compares the time from a consent to the end that the provider states.
func (e Expected) grant(life time.Duration) Finding {
	f := Finding{Topic: GrantLife, Expected: orNone(e.Grant), Result: Matches}
	switch {
	case e.Grant == 0 || life <= 0:
		f.Result = Unknown
	case !near(life, e.Grant):
		return f.differs(fmt.Sprintf("Grants end %s after consent, not %s. keeper goes by the reply, and by max_lifetime where one does not say.",
			duration.Format(round(life)), f.Expected), lifeLine("max_lifetime", round(life)))
	}
	return f
}

// outlives reports whether a grant has worked well past the configured lifetime, with no end stated in its place.
func (e Expected) outlives(g *connection.Grant) bool {
	worked := g.WorkedAt().Sub(g.AuthorizedAt)
	return e.Grant > 0 && g.ExpiryFrom == connection.Outlived && g.Passed.From == connection.FromPolicy && worked > e.Grant && !near(worked, e.Grant)
}

func (e Expected) outlived(f Finding) Finding {
	return f.differs(fmt.Sprintf("Grants still work well after max_lifetime, %s, so people are reminded needlessly. Set the real lifetime if there is one.",
		duration.Format(e.Grant)), lifeLine("max_lifetime", 0))
}

var units = []time.Duration{duration.Day, time.Hour, time.Minute, time.Second}

// round is a lifetime as a person would write it: 1h for 59m59s.
func round(life time.Duration) time.Duration {
	for _, unit := range units {
		if rounded := life.Round(unit); (rounded - life).Abs() <= life/50 {
			return rounded
		}
	}
	return max(life.Round(time.Second), time.Second)
}

func orNone(life time.Duration) string {
	if life == 0 {
		return "none"
	}
	return duration.Format(life)
}
