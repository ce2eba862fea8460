package drift

import (
	"fmt"
	"slices"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

// Survey finds where a sample of a provider's connections differs from what is expected. It has one Finding at most
// for each topic, which fits the middle of the sample, so that one line mends it however much the grants vary.
func Survey(e Expected, sample []*connection.Connection, now time.Time) []Finding {
	var rotated, kept bool
	var access, idle, whole []time.Duration
	var stays int
	for _, c := range sample {
		g := &c.Grant
		if g.Client.ID != e.Client || c.Status == connection.NeedsReauth { // what a dead grant saw is never corrected
			continue
		}
		rotated, kept = rotated || g.Seen.Rotated, kept || g.Seen.Kept
		access, idle = appendKnown(access, g.Seen.Access), appendKnown(idle, g.Seen.Idle)
		if g.Seen.Ends && !g.AuthorizedAt.IsZero() {
			whole = appendKnown(whole, g.ExpiresAt.Sub(g.AuthorizedAt))
		}
		if g.Seen.IdleStays {
			stays++
		}
	}
	findings := []Finding{e.rotation(rotated, kept)}
	if len(access) > 0 && !e.AccessAssumed {
		findings = append(findings, e.access(median(access)))
	}
	if len(idle) > 0 {
		findings = append(findings, e.idle(median(idle), 2*stays > len(idle)))
	}
	if len(whole) > 0 {
		findings = append(findings, e.grant(median(whole)))
	} else {
		findings = append(findings, e.unstatedEnd(sample, now))
	}
	return slices.DeleteFunc(findings, func(f Finding) bool { return f.Result != Differs })
}

func appendKnown(lives []time.Duration, life time.Duration) []time.Duration {
	if life > 0 {
		return append(lives, life)
	}
	return lives
}

func median(lives []time.Duration) time.Duration {
	slices.Sort(lives)
	return lives[(len(lives)-1)/2]
}

const (
	// enough is how many separate cases show a lifetime that nobody has stated.
	enough = 3
	// deathsCount is how long a death is evidence: a provider can change.
	deathsCount = 90 * duration.Day
)

// unstatedEnd looks at how long grants really last, where the provider does not say.
func (e Expected) unstatedEnd(sample []*connection.Connection, now time.Time) Finding {
	var deaths []connection.Death
	var reached []time.Duration // the age at which each grant last worked
	for _, c := range sample {
		for _, d := range c.Deaths() {
			if d.Client == e.Client && now.Sub(d.RefusedAt) < deathsCount {
				deaths, reached = append(deaths, d), append(reached, d.WorkedAt.Sub(d.AuthorizedAt))
			}
		}
		if g := &c.Grant; g.Client.ID == e.Client && c.Status != connection.NeedsReauth && !g.AuthorizedAt.IsZero() {
			reached = appendKnown(reached, g.WorkedAt().Sub(g.AuthorizedAt))
		}
	}
	f := Finding{Topic: GrantLife, Expected: orNone(e.Grant), Result: Matches}
	if age, n := commonAge(deaths, reached); n > 0 {
		if near(age, e.Grant) && e.Grant > 0 {
			return f
		}
		known := "keeper knows of no such limit, so nobody is reminded"
		if e.Grant > 0 {
			known = "max_lifetime is " + f.Expected + ", so reminders come at the wrong time"
		}
		return f.differs(fmt.Sprintf("%d grants have died about %s after consent, on different occasions; %s.", n, duration.Words(age), known),
			lifeLine("max_lifetime", age))
	}
	if e.mostOutlive(sample) {
		return e.outlived(f)
	}
	return f
}

// mostOutlive reports whether more grants have outlived the configured lifetime than have run out.
// An imported date of consent may be older than its grant, so a few of those show nothing.
func (e Expected) mostOutlive(sample []*connection.Connection) bool {
	var own, imported, expired int
	for _, c := range sample {
		switch g := &c.Grant; {
		case g.Client.ID != e.Client:
		case c.Reason == connection.Expired:
			expired++
		case e.outlives(g) && g.Imported:
			imported++
		case e.outlives(g):
			own++
		}
	}
	return (own > 0 || imported >= enough) && own+imported > expired
}

// commonAge finds an age at which grants keep dying, and says how many have. It finds none unless they did so on enough
// separate occasions, as one incident kills at one age all that were consented to, or imported, together; and unless
// hardly any grant has worked at a greater age, as in a large fleet some revocations coincide.
func commonAge(deaths []connection.Death, reached []time.Duration) (age time.Duration, n int) {
	slices.SortFunc(deaths, func(a, b connection.Death) int { return a.RefusedAt.Compare(b.RefusedAt) })
	for _, candidate := range deaths {
		latest := candidate.RefusedAt.Sub(candidate.AuthorizedAt)
		slack := min(max(latest/100, time.Second), time.Hour)
		var earliest time.Duration
		var last time.Time
		var alike, occasions, survivors int
		for _, d := range deaths {
			from, to := d.WorkedAt.Sub(d.AuthorizedAt), d.RefusedAt.Sub(d.AuthorizedAt)
			if vague := to-from > latest/3; vague || from > latest+slack || to < latest {
				continue
			}
			alike, earliest = alike+1, max(earliest, from)
			if d.WorkedAt.Sub(last) > 2*slack {
				occasions, last = occasions+1, d.RefusedAt
			}
		}
		for _, worked := range reached {
			if worked > latest+slack {
				survivors++
			}
		}
		if occasions >= enough && survivors <= alike/4 && alike > n {
			age, n = roundest(min(earliest, latest)-slack, latest+slack, latest), alike
		}
	}
	return age, n
}

// roundest is the lifetime between two that a provider would most likely have chosen, as near to a third as may be.
func roundest(from, to, best time.Duration) time.Duration {
	for _, unit := range units {
		for _, rounded := range []time.Duration{best.Truncate(unit), best.Truncate(unit) + unit} {
			if rounded >= from && rounded <= to && rounded > 0 {
				return rounded
			}
		}
	}
	return best
}
