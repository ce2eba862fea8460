package connection

import (
	"fmt"
	"testing"
	"time"

	"keeper/internal/base/duration"
)

var (
	start  = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	policy = Policy{
		Lifetimes: Lifetimes{Access: time.Hour}, Sweep: 10 * time.Second, ConfirmAfter: 5 * time.Minute, FailingAfter: duration.Day,
		Before: []time.Duration{14 * duration.Day, duration.Day},
	}
	deadGrant = &Failure{Class: ByUser, Message: "invalid_grant"}
)

func authorized(t *testing.T, id string, p Policy, tokens Tokens) *Connection {
	t.Helper()
	c := &Connection{ID: id, Email: "a@example.com", CreatedAt: start}
	tokens.AccessToken, tokens.RefreshToken = "A1", "R1"
	if err := c.Authorize(p, tokens, "", 1, start); err != nil {
		t.Fatal(err)
	}
	c.Review(p, start)
	return c
}

func refresh(c *Connection, p Policy, tokens Tokens, at time.Time) {
	tokens.AccessToken = "A2"
	c.Succeed(p, c.Begin(at), tokens, at)
	c.Review(p, at)
}

func refuse(c *Connection, at time.Time) {
	c.Fail(policy, c.Begin(at), deadGrant, Verdict{}, at)
	c.Review(policy, at)
}

func TestRefreshesSpreadAroundThreeQuartersOfTheLife(t *testing.T) {
	minutes := map[int]int{}
	for i := range 1000 {
		c := authorized(t, fmt.Sprint("user-", i), policy, Tokens{AccessLife: 100 * time.Minute})
		minutes[int(c.NextRefreshAt.Sub(start).Minutes())]++
	}
	for minute := 72; minute < 78; minute++ {
		if minutes[minute] < 120 || len(minutes) != 6 {
			t.Fatalf("refreshes by minute: %v", minutes)
		}
	}
}

func TestRefreshIsEarlyEnoughForASlowSweepAndNeverEarlierThanAllowed(t *testing.T) {
	slow, exact := policy, policy
	slow.Sweep, exact.MinAge = 4*time.Minute, 570*time.Second
	for want, p := range map[time.Duration]Policy{300 * time.Second: slow, 573 * time.Second: exact} {
		if got := authorized(t, "a", p, Tokens{AccessLife: 10 * time.Minute}).NextRefreshAt.Sub(start); got != want {
			t.Errorf("planned after %v, want %v", got, want)
		}
	}
}

func TestStatedLifetimesBeatConfiguredOnes(t *testing.T) {
	p := policy
	p.Idle, p.Grant = 30*duration.Day, 90*duration.Day
	g := authorized(t, "a", p, Tokens{AccessLife: time.Minute, IdleLife: duration.Day, GrantLife: 2 * duration.Day}).Grant
	if g.AccessExpiresAt.Sub(start) != time.Minute || g.IdleExpiresAt.Sub(start) != duration.Day || g.ExpiresAt.Sub(start) != 2*duration.Day {
		t.Errorf("got %+v", g)
	}
	if g = authorized(t, "a", p, Tokens{}).Grant; g.IdleExpiresAt.Sub(start) != p.Idle || g.ExpiresAt.Sub(start) != p.Grant {
		t.Errorf("got %+v", g)
	}
}

// Keycloak states the nearer of its two deadlines.
func TestDeadlineThatStopsMovingBecomesTheGrants(t *testing.T) {
	end := start.Add(60 * duration.Day)
	c := authorized(t, "a", policy, Tokens{RefreshLife: 30 * duration.Day})
	for day := 1; day < 59; day++ {
		now := start.Add(time.Duration(day) * duration.Day)
		refresh(c, policy, Tokens{RefreshLife: min(30*duration.Day, end.Sub(now))}, now)
		if got := c.Grant.ExpiresAt; day <= 30 && !got.IsZero() || day > 30 && !got.Equal(end) {
			t.Fatalf("on day %d the grant expiry is %v", day, got)
		}
	}
}

// givenUp is a connection that another node found dead, and whose paused node has since woken with R2.
func givenUp(t *testing.T) (c *Connection, now time.Time) {
	t.Helper()
	c, now = authorized(t, "a", policy, Tokens{}), start.Add(2*time.Hour)
	paused := c.Begin(start)
	refuse(c, start.Add(time.Minute))
	refuse(c, start.Add(time.Hour))
	c.Succeed(policy, paused, Tokens{AccessToken: "A2", RefreshToken: "R2"}, now)
	c.Review(policy, now)
	if c.Reason != LostReply || c.Grant.RefreshToken != "R2" || !c.NextRefreshAt.Equal(now) || !c.RestsOnFailures(Notice{Kind: Stopped}) {
		t.Fatalf("the late token is not up next: %s", c.Explain())
	}
	return c, now
}

func TestPausedNodesTokenRevivesAConnectionThatAnotherGaveUp(t *testing.T) {
	c, now := givenUp(t)
	c.Fail(policy, c.Begin(now), &Failure{Class: ByTime, Message: "503"}, Verdict{}, now)
	if c.Review(policy, now); !c.NextRefreshAt.After(now) {
		t.Fatal("one temporary failure ended the try")
	}
	if refresh(c, policy, Tokens{RefreshToken: "R3"}, c.NextRefreshAt); c.Status != Active {
		t.Errorf("got %s", c.Explain())
	}
}

func TestLateTokenOfAGrantThatEndedOnReuseDrawsNoSecondNotice(t *testing.T) {
	c, now := givenUp(t)
	c.Fail(policy, c.Begin(now), deadGrant, Verdict{}, now)
	if notices := c.Review(policy, now); len(notices) > 0 || c.Reason != LostReply || !c.NextRefreshAt.IsZero() {
		t.Errorf("got %d notices, a refresh at %v, and %s", len(notices), c.NextRefreshAt, c.Explain())
	}
}

func TestAbandonedTakeoverLeavesTheRefreshToBeSettled(t *testing.T) {
	c, now := authorized(t, "a", policy, Tokens{}), start.Add(25*time.Second)
	c.Abandon(c.Begin(start))
	if c.Review(policy, now); !c.NextRefreshAt.After(now) {
		t.Fatal("a request that never left is waiting to be settled")
	}
	c.Begin(start)
	c.Abandon(c.Begin(now))
	if c.Review(policy, now); !c.Urgent() || c.NextRefreshAt.After(now) {
		t.Errorf("the next refresh is at %v, long after any reuse window", c.NextRefreshAt)
	}
}

func TestPausedNodeOverwritesNothingYetItsTokenIsTriedBeforeGivingUp(t *testing.T) {
	c := authorized(t, "a", policy, Tokens{})
	paused, now := c.Begin(start), start.Add(time.Minute)
	refresh(c, policy, Tokens{RefreshToken: "newer"}, now)
	if c.Fail(policy, paused, deadGrant, Verdict{}, now) {
		t.Error("a stale failure was stored")
	}
	c.Succeed(policy, paused, Tokens{AccessToken: "old", RefreshToken: "late"}, now)
	if c.Grant.RefreshToken != "newer" || c.Grant.AccessToken != "A2" {
		t.Fatal("a stale result overwrote newer tokens")
	}
	refuse(c, now)
	refuse(c, now.Add(time.Hour))
	if c.Grant.RefreshToken != "late" || c.Status != Failing || !c.NextRefreshAt.Equal(now.Add(time.Hour)) {
		t.Errorf("the spare is not up next: %s", c.Explain())
	}
}

func TestResultCommittedTwiceCountsOnce(t *testing.T) {
	c := authorized(t, "a", policy, Tokens{})
	a, tokens := c.Begin(start), Tokens{AccessToken: "A2", RefreshToken: "R2"}
	if !c.Succeed(policy, a, tokens, start) || c.Succeed(policy, a, tokens, start) || c.Grant.Spare != "" {
		t.Errorf("got %d refreshes, and spare %v", c.Grant.Refreshes, c.Grant.Spare != "")
	}
}

func TestRotatedTokenInAnUnusableAnswerIsKept(t *testing.T) {
	c := authorized(t, "a", policy, Tokens{})
	c.Fail(policy, c.Begin(start), &Failure{Class: ByTime, Unanswered: true, Rotated: "R2"}, Verdict{}, start)
	if c.Grant.RefreshToken != "R2" || c.Trouble.Unanswered {
		t.Errorf("got %+v", c.Trouble)
	}
}

func TestTokenWithNoStatedEndIsServedUntilTheApplicationReportsIt(t *testing.T) {
	c, later := &Connection{ID: "a"}, start.Add(1000*duration.Day)
	if err := c.Authorize(policy, Tokens{AccessToken: "A1"}, "", 1, start); err != nil {
		t.Fatal(err)
	}
	if notices := c.Review(policy, later); len(notices) != 0 || !c.Meets(Demand{}, later) || c.Reject("another", later) {
		t.Fatalf("got %s", c.Explain())
	}
	c.Reject("A1", later)
	if notices := c.Review(policy, later); len(notices) != 1 || c.Reason != Revoked {
		t.Errorf("got %s, and %d notices", c.Explain(), len(notices))
	}
}

func TestHistoryKeepsOnlyTheLatestEvents(t *testing.T) {
	c := new(Connection)
	for i := range 1000 {
		c.Record(start, "event", fmt.Sprint(i))
	}
	if len(c.History) != maxHistory || c.History[maxHistory-1].Detail != "999" {
		t.Errorf("got %v", c.History)
	}
}

func TestDailyAndIdleRefreshesAllowForTheSweepInterval(t *testing.T) {
	hourly := policy
	hourly.Sweep = time.Hour
	for i := range 100 {
		if at := authorized(t, fmt.Sprint(i), hourly, Tokens{AccessLife: 48 * time.Hour}).NextRefreshAt; at.Sub(start) > 23*time.Hour {
			t.Fatalf("planned after %v", at.Sub(start))
		}
	}
	if at := authorized(t, "a", policy, Tokens{IdleLife: 12 * time.Second}).NextRefreshAt; at.Sub(start) >= 2*time.Second {
		t.Errorf("planned after %v, and the sweep may come 10 s later", at.Sub(start))
	}
}
