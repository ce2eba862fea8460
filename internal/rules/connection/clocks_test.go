package connection

import (
	"slices"
	"testing"
	"time"
)

func TestDeadlinesOutlastAClockThatStepsAheadAndBack(t *testing.T) {
	const ahead = 200 * day
	configured := policy
	configured.Grant = 90 * day
	left := func(at time.Duration) time.Duration { return 90*day - at }
	for name, c := range map[string]struct {
		Policy
		says func(after time.Duration) Tokens // the provider's reply, by its own clock
		end  time.Duration
	}{
		"configured":        {configured, func(time.Duration) Tokens { return Tokens{} }, 90 * day},
		"stated each time":  {policy, func(at time.Duration) Tokens { return Tokens{GrantLife: left(at)} }, 90 * day},
		"stated once":       {policy, func(at time.Duration) Tokens { return map[time.Duration]Tokens{0: {GrantLife: 90 * day}}[at] }, 90 * day},
		"unlabelled, fixed": {policy, func(at time.Duration) Tokens { return Tokens{RefreshLife: left(at)} }, 90 * day},
		"unlabelled, idle":  {policy, func(time.Duration) Tokens { return Tokens{RefreshLife: 7 * day} }, 0},
	} {
		conn := authorized(t, "a", c.Policy, c.says(0))
		refresh(conn, c.Policy, c.says(time.Hour), start.Add(time.Hour))
		refresh(conn, c.Policy, c.says(2*time.Hour), start.Add(2*time.Hour+ahead))
		now := start.Add(3 * time.Hour)
		if _, changed := conn.Reconsider(c.Policy, now); !changed || conn.Valid(now) || !conn.NextRefreshAt.Equal(now) || conn.RefreshableAt(c.Policy, Demand{}, now).After(now) {
			t.Errorf("%s: a token from the future is served, or is not due until %v", name, conn.NextRefreshAt)
		}
		refresh(conn, c.Policy, c.says(3*time.Hour), now)
		if got := conn.Grant.ExpiresAt; !got.Equal(after(start, c.end)) || !conn.Valid(now) {
			t.Errorf("%s: the grant ends at %v", name, got)
		}
		if _, changed := conn.Reconsider(c.Policy, now); changed {
			t.Errorf("%s: a second review changed it again", name)
		}
	}
}

func TestRefusalByAClockThatWasAheadStartsAgain(t *testing.T) {
	c := authorized(t, "a", policy, Tokens{GrantLife: 90 * day}).try(policy, try{after: 200 * day, Failure: deadGrant})
	if c.Review(policy, start); c.Refused() || !c.NextRefreshAt.Equal(start) {
		t.Fatalf("got %+v", c.Trouble)
	}
	if c.try(policy, try{Failure: deadGrant}); c.Trouble.Refusal != Revoked {
		t.Errorf("it is still taken for %s", c.Trouble.Refusal)
	}
}

func TestConfiguredIdleLifetimeIsCorrectedWithNoRefreshAndAStatedOneStays(t *testing.T) {
	typo, right := policy, policy
	typo.Idle, right.Idle = 300*day, 30*day
	for stated, want := range map[time.Duration]time.Duration{0: 30 * day, day: day} {
		c := authorized(t, "a", typo, Tokens{IdleLife: stated})
		if c.Review(right, start); c.Grant.IdleExpiresAt.Sub(start) != want {
			t.Errorf("it lapses at %v, want after %v", c.Grant.IdleExpiresAt, want)
		}
	}
}

func TestOutlivedDeadlineIsNotedOnceAndExplainsNoLaterRefusal(t *testing.T) {
	c := authorized(t, "a", policy, Tokens{RefreshLife: day})
	refresh(c, policy, Tokens{}, start.Add(time.Hour))
	refresh(c, policy, Tokens{}, start.Add(2*day))
	refresh(c, policy, Tokens{}, start.Add(3*day))
	noted := slices.DeleteFunc(slices.Clone(c.History), func(e Event) bool { return e.Type != "outlived" })
	if len(noted) != 1 || !c.EndsAt().IsZero() || c.Lapsed(start.Add(4*day)) {
		t.Errorf("got %v, ending at %v", noted, c.EndsAt())
	}
}
