package connection

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestWhatCountsAsAResult(t *testing.T) {
	steps := map[string]func(*Connection, time.Time){
		"remind": func(c *Connection, now time.Time) { c.Mailed(c.reminder(now), now) },
		"renew": func(c *Connection, now time.Time) {
			_ = c.Authorize(policy, Tokens{AccessToken: "A", RefreshToken: "R", GrantLife: 90 * day}, "", c.Generation+1, now) // the marks show that it worked
		},
		"lapse": func(c *Connection, now time.Time) {
			c.Trouble = Trouble{Confirmed: true, Refusal: Expired, RefusedAt: now}
		},
		"revoke": func(c *Connection, now time.Time) {
			c.Trouble = Trouble{Confirmed: true, Refusal: Revoked, RefusedAt: now}
		},
		"recover": func(c *Connection, _ time.Time) { c.Trouble = Trouble{} },
		"wait":    func(*Connection, time.Time) {},
	}
	for story, want := range map[string]string{
		"renew":                                 "",
		"remind remind renew":                   "reminded 0, renewed 2",
		"remind renew renew":                    "reminded 0, renewed 1",
		"remind lapse wait wait renew":          "reminded 0, lapsed 0, repaired 3",
		"revoke wait":                           "revoked 0",
		"revoke recover":                        "",
		"revoke " + strings.Repeat("wait ", 92): "",
	} {
		c, now := authorized(t, "a", policy, Tokens{GrantLife: 90 * day}), start.Add(80*day)
		for step := range strings.FieldsSeq(story) {
			now = now.Add(day)
			before := c.Snapshot()
			steps[step](c, now)
			c.Review(policy, now)
			c.Score(before, step == "renew", now)
		}
		var got []string
		for _, m := range c.Reach.Marks {
			got = append(got, fmt.Sprint(m.Result, " ", int(m.Took/day)))
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%.40s: got %q, want %q", story, got, want)
		}
	}
}

func TestHowLongPeopleTook(t *testing.T) {
	tally := Tally{}
	nobody := tally.Within(0.5)
	for _, took := range []time.Duration{0, time.Hour, 25 * time.Hour, 2 * day, 40 * day} {
		tally[Mark{Took: took}.Span()]++
	}
	if got := [4]time.Duration{nobody, tally.Within(0.4), tally.Within(0.5), tally.Within(0.9)}; got != [4]time.Duration{0, time.Hour, 2 * day, 0} {
		t.Errorf("got %v", got)
	}
}
