package connection

import (
	"strings"
	"testing"
	"time"

	"keeper/internal/base/duration"
)

const day = duration.Day

var reminding = Policy{
	Lifetimes: Lifetimes{Access: time.Hour}, Sweep: 10 * time.Second, ConfirmAfter: 5 * time.Minute,
	Before: []time.Duration{14 * day, 7 * day, day}, FollowUps: []time.Duration{3 * day, 7 * day},
}

// remindAt runs the reminding job's rule, with its next run in 15 minutes.
func (c *Connection) remindAt(after time.Duration, early bool) []Notice {
	now := start.Add(after)
	notices := append(c.Review(reminding, now), c.Remind(reminding, now, now.Add(15*time.Minute), early)...)
	c.Review(reminding, now)
	return notices
}

func TestWhichReminderIsDue(t *testing.T) {
	for name, c := range map[string]struct {
		life, at time.Duration
		early    bool
		want     time.Duration
	}{
		"before the first stage":           {90 * day, 76*day - time.Second, false, 0},
		"at it":                            {90 * day, 76 * day, false, 14 * day},
		"nearly, beside another mail":      {90 * day, 76*day - MaxEarly, true, 14 * day},
		"not so nearly":                    {90 * day, 76*day - 2*MaxEarly, true, 0},
		"just before the next stage":       {90 * day, 83*day - 2*time.Hour, false, 7 * day},
		"after downtime":                   {90 * day, 89*day + time.Hour, false, day},
		"after the deadline":               {90 * day, 90 * day, false, 0},
		"just after connecting":            {10 * day, 4 * day, false, 0},
		"a deadline before the next run":   {2 * day, 2*day - time.Minute, false, day},
		"a life too short for every stage": {day, 23 * time.Hour, false, 0},
	} {
		conn := authorized(t, "a", reminding, Tokens{GrantLife: c.life})
		got := conn.remindAt(c.at, c.early)
		if (len(got) == 0) != (c.want == 0) || len(got) > 0 && (got[0].Stage != c.want || conn.Status != Expiring) {
			t.Errorf("%s: got %+v, and %s", name, got, conn.Explain())
		}
		if again := conn.remindAt(c.at, c.early); len(again) > 0 {
			t.Errorf("%s: it came twice", name)
		}
	}
}

func dead(t *testing.T) *Connection {
	return authorized(t, "a", reminding, Tokens{}).try(reminding, try{Failure: deadGrant}, try{after: time.Hour, Failure: deadGrant})
}

func TestFollowUpsComeAtTheirTimesEachAfterAnotherTry(t *testing.T) {
	c := dead(t)
	for _, step := range []struct {
		at     time.Duration
		number int
	}{{3 * day, 0}, {3*day + time.Hour, 2}, {7 * day, 0}, {7*day + time.Hour, 3}, {100 * day, 0}} {
		got := c.remindAt(step.at, false)
		if (len(got) == 0) != (step.number == 0) || len(got) > 0 && (got[0].Number != step.number || !c.RestsOnFailures(got[0])) {
			t.Fatalf("after %v: got %+v", step.at, got)
		}
		if len(got) > 0 && c.try(reminding, try{after: step.at, Failure: deadGrant}).RestsOnFailures(got[0]) {
			t.Fatal("the follow-up still waits after that try")
		}
	}
	if !c.StoppedAt().Equal(start) || !c.EndsAt().IsZero() {
		t.Errorf("it stopped at %v, and ends at %v", c.StoppedAt(), c.EndsAt())
	}
}

func TestIdleDeadlineCountsOnlyAfterRecentFailuresThroughAQuarterOfIt(t *testing.T) {
	for name, c := range map[string]struct {
		failedUntil, at time.Duration
		want            bool
	}{
		"briefly": {7 * day, 7 * day, false}, "for long": {17 * day, 17 * day, true}, "before some downtime": {17 * day, 18 * day, false},
	} {
		conn := authorized(t, "a", reminding, Tokens{IdleLife: 30 * day}).
			try(reminding, try{Failure: outage}, try{Failure: outage}, try{after: c.failedUntil, Failure: outage})
		if got := conn.remindAt(c.at, false); len(got) > 0 != c.want || c.want && !conn.RestsOnFailures(got[0]) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestQueuedNoticeIsOutdatedByWhatMakesItUntrue(t *testing.T) {
	at := start.Add(76 * day)
	for want, change := range map[string]func(*Connection){
		"":                  func(*Connection) {},
		"reauthorized":      func(c *Connection) { c.Generation++ },
		"address changed":   func(c *Connection) { c.Email = "b@example.com" },
		"a later notice":    func(c *Connection) { c.remindAt(83*day, false) },
		"has already ended": func(c *Connection) { c.Status = NeedsReauth },
		"deadline moved":    func(c *Connection) { c.Grant.ExpiresAt = start.Add(200 * day) },
	} {
		c := authorized(t, "a", reminding, Tokens{GrantLife: 90 * day})
		n := c.remindAt(76*day, false)[0]
		change(c)
		if got := c.Outdated(n, at); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	c := dead(t)
	n := c.remindAt(4*day, false)[0]
	if refresh(c, reminding, Tokens{}, at); !strings.Contains(c.Outdated(n, at), "recovered") {
		t.Errorf("a follow-up to a connection that works is %q", c.Outdated(n, at))
	}
}

func TestVisitorCanAskForALinkHourlyAndFiveTimes(t *testing.T) {
	c, sent := authorized(t, "a", reminding, Tokens{}), 0
	for i := range 20 {
		n, ok := c.Request("", "", start.Add(time.Duration(i)*30*time.Minute))
		if ok != (i%2 == 0 && sent < 5) || ok && (n.Kind != Invitation || n.To != c.Email) {
			t.Fatalf("request %d: got %v, %+v", i, ok, n)
		}
		if ok {
			sent++
		}
	}
}

func TestPlansAreExplained(t *testing.T) {
	accessOnly := &Connection{Email: "a@example.com"}
	if err := accessOnly.Authorize(reminding, Tokens{AccessToken: "A1", AccessLife: day}, "", 1, start); err != nil {
		t.Fatal(err)
	}
	held := authorized(t, "a", reminding, Tokens{}).try(reminding, try{Failure: deadGrant}, try{time.Hour, deadGrant, Verdict{Hold: ForBrake}})
	for _, c := range []struct {
		*Connection
		refresh, remind string
	}{
		{new(Connection), "never been authorized", "only on request"},
		{&Connection{Grant: Grant{RefreshToken: "R1"}}, "no access token yet", "no deadline"},
		{accessOnly, "no refresh token", "when the access token ends"},
		{authorized(t, "a", reminding, Tokens{GrantLife: 90 * day}), "ahead of the access token's expiry", "14 days before"},
		{authorized(t, "a", reminding, Tokens{GrantLife: time.Minute}), "whether the grant has ended", "no reminder is left"},
		{authorized(t, "a", reminding, Tokens{AccessLife: 9 * day, RefreshLife: day}), "lapses unused", "no deadline"},
		{held, "its mail is held", "if the refusal is confirmed"},
		{dead(t), "only the user", "follow-up 1 of 2"},
	} {
		c.Review(reminding, start)
		_, refresh := c.NextRefresh(reminding)
		if _, remind := c.NextReminder(reminding); !strings.Contains(refresh, c.refresh) || !strings.Contains(remind, c.remind) {
			t.Errorf("got %q and %q, want %q and %q", refresh, remind, c.refresh, c.remind)
		}
	}
}

func TestStatedEndIsPresumedOnceTheProviderHasStayedOutOfReach(t *testing.T) {
	configured := reminding
	configured.Grant = day
	for want, c := range map[Status]*Connection{NeedsReauth: authorized(t, "a", configured, Tokens{GrantLife: day}), Failing: authorized(t, "a", configured, Tokens{})} {
		c.try(configured, try{after: day, Failure: outage}, try{after: day, Failure: outage}, try{after: day + 5*time.Minute, Failure: outage})
		if c.Status != want || want == NeedsReauth && !c.StoppedAt().Equal(start.Add(day)) {
			t.Errorf("got %s, want %s", c.Explain(), want)
		}
	}
}
