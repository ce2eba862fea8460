package drift

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

const day = duration.Day

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// A grant is consented to and dies at times since start. One that never dies is alive at the survey.
type grant struct{ consent, death time.Duration }

// fleet has its grants refreshed at intervals, each at its own phase, until they die or the survey comes.
func fleet(grants []grant, every, survey time.Duration) (sample []*connection.Connection) {
	for i, g := range grants {
		end, phase := survey, every*time.Duration(i*7%10)/10
		if g.death > 0 {
			end = g.death
		}
		worked := start.Add(max((end-phase-1).Truncate(every)+phase, g.consent))
		c := &connection.Connection{Status: connection.Active, Grant: connection.Grant{RefreshToken: "R", AuthorizedAt: start.Add(g.consent), IssuedAt: worked}}
		if g.death > 0 {
			c.Status, c.Trouble = connection.NeedsReauth, connection.Trouble{Confirmed: true, Refusal: connection.Revoked, RefusedAt: worked.Add(every)}
		}
		sample = append(sample, c)
	}
	return sample
}

func mends(e Expected, sample []*connection.Connection, at time.Duration) string {
	var lines []string
	for _, f := range Survey(e, sample, start.Add(at)) {
		lines = append(lines, f.Mend...)
	}
	return strings.Join(lines, "; ")
}

func times(n int, d time.Duration) time.Duration { return time.Duration(n) * d }

func TestGrantsThatKeepDyingAtOneAgeAreToldFromAnIncident(t *testing.T) {
	const week, mend = 7 * day, `max_lifetime = "7d"`
	many := func(n int, of func(int) grant) (grants []grant) {
		for i := range n {
			grants = append(grants, of(i))
		}
		return grants
	}
	weekly := many(3, func(i int) grant { return grant{times(3*i, day), times(3*i, day) + week} })
	for _, c := range []struct {
		name       string
		grants     []grant
		configured time.Duration
		want       string
	}{
		{"three, days apart", weekly, 0, mend},
		{"with younger ones alive", append(weekly[:3:3], grant{17 * day, 0}), 0, mend},
		{"with one revoked early", append(weekly[:3:3], grant{0, 2 * day}), 0, mend},
		{"at a lifetime that is too long", weekly, 30 * day, mend},
		{"once that is mended", weekly, week, ""},
		{"only two", weekly[:2], 0, ""},
		{"with an older one alive", append(weekly[:3:3], grant{0, 0}), 0, ""},
		{"imported together and killed together", many(50, func(int) grant { return grant{0, week} }), 0, ""},
		{"consented to in one morning and killed together", many(50, func(i int) grant { return grant{times(5*i, time.Minute), week} }), 0, ""},
		{"imported together and killed over a day", many(50, func(i int) grant { return grant{0, week + times(30*i, time.Minute)} }), 0, ""},
		{"of all ages, in three incidents", many(9, func(i int) grant { return grant{times(i, time.Hour), week + times(i%3*4, day)} }), 0, ""},
	} {
		for _, every := range []time.Duration{45 * time.Minute, day} {
			e := Expected{Lifetimes: connection.Lifetimes{Grant: c.configured}}
			if got := mends(e, fleet(c.grants, every, 20*day), 20*day); got != c.want {
				t.Errorf("%s, refreshed every %v: got %q, want %q", c.name, every, got, c.want)
			}
		}
	}
	if got := mends(Expected{}, fleet(weekly, day, 20*day), 200*day); got != "" {
		t.Errorf("half a year later: %q", got)
	}
	if got := mends(Expected{Client: "new"}, fleet(weekly, day, 20*day), 20*day); got != "" {
		t.Errorf("under another client: %q", got)
	}
}

func TestRevocationsAtRandomShowNoLifetime(t *testing.T) {
	const survey = 80 * day
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 200 {
		grants := make([]grant, 10+round%100)
		for i := range grants {
			grants[i].consent = time.Duration(random.Int64N(int64(survey - day)))
			if death := grants[i].consent + time.Duration(random.ExpFloat64()*float64(60*day)); death < survey-day {
				grants[i].death = death
			}
		}
		if got := mends(Expected{}, fleet(grants, day, survey), survey); got != "" {
			t.Errorf("round %d: %s", round, got)
		}
	}
}

func TestOneLineMendsLifetimesThatVary(t *testing.T) {
	sampleOf := func(minutes ...int) (sample []*connection.Connection) {
		for _, n := range minutes {
			sample = append(sample, &connection.Connection{Grant: connection.Grant{Seen: connection.Seen{Access: times(n, time.Minute) - time.Second}}})
		}
		return sample
	}
	for _, c := range []struct {
		configured time.Duration
		assumed    bool
		sample     []*connection.Connection
		want       string
	}{
		{time.Hour, false, sampleOf(61, 75, 90), ""},
		{time.Hour, false, sampleOf(5, 60, 60), ""},
		{time.Hour, false, sampleOf(5, 15, 600), `access_lifetime = "15m"`},
		{15 * time.Minute, false, sampleOf(5, 15, 600), ""},
		{time.Hour, true, sampleOf(5), ""},
	} {
		e := Expected{Lifetimes: connection.Lifetimes{Access: c.configured}, AccessAssumed: c.assumed}
		if got := mends(e, c.sample, 0); got != c.want {
			t.Errorf("at %v: got %q, want %q", c.configured, got, c.want)
		}
	}
}
