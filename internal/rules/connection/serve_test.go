package connection

import (
	"slices"
	"testing"
	"time"
)

func TestWhichDemandsAStoredTokenMeets(t *testing.T) {
	for name, c := range map[string]struct {
		life, age time.Duration
		Demand
		want bool
	}{
		"a minute is left":               {time.Hour, 58 * time.Minute, Demand{}, true},
		"less":                           {time.Hour, 59 * time.Minute, Demand{}, false},
		"a fifth of a short life":        {time.Minute, 47 * time.Second, Demand{}, true},
		"the life asked for":             {time.Hour, 29 * time.Minute, Demand{MinTTL: new(30 * time.Minute)}, true},
		"less than that":                 {time.Hour, 30 * time.Minute, Demand{MinTTL: new(30 * time.Minute)}, false},
		"more than any token could give": {time.Hour, 29 * time.Minute, Demand{MinTTL: new(2 * time.Hour)}, true},
		"forced":                         {time.Hour, 0, Demand{Force: true}, false},
		"this one was rejected":          {time.Hour, 0, Demand{Rejected: "A1"}, false},
		"an earlier one was":             {time.Hour, 0, Demand{Rejected: "A0"}, true},
	} {
		if got := authorized(t, "a", policy, Tokens{AccessLife: c.life}).Meets(c.Demand, start.Add(c.age)); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestCallersCannotHammerAProviderThatFails(t *testing.T) {
	for name, c := range map[string]struct {
		*Failure
		Demand
		want time.Duration
	}{
		"a long back-off": {complaint, Demand{}, callerBackoff}, "a Retry-After": {slowDown, Demand{}, slowDown.RetryAfter}, "a refusal": {deadGrant, Demand{}, policy.ConfirmAfter}, "forced": {deadGrant, Demand{Force: true}, 0},
	} {
		got := authorized(t, "a", policy, Tokens{}).try(policy, slices.Repeat([]try{{Failure: c.Failure}}, 9)...).RefreshableAt(policy, c.Demand, start)
		if max(got.Sub(start), 0) != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
