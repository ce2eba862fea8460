package connection

import (
	"strings"
	"testing"
)

func TestMutingStopsRemindersUntilARenewal(t *testing.T) {
	c := authorized(t, "a", reminding, Tokens{GrantLife: 90 * day})
	queued := c.remindAt(76*day, false)[0]
	if !c.Mute("on the page", start) || c.Mute("on the page", start) {
		t.Error("only the first time is a change")
	}
	_, why := c.NextReminder(reminding)
	if later := c.remindAt(89*day, false); len(later) > 0 || c.Outdated(queued, start.Add(77*day)) == "" || c.Status != Expiring || !strings.Contains(why, "muted") {
		t.Errorf("got %v; it is %s, and next: %s", later, c.Status, why)
	}
	if err := c.Authorize(reminding, Tokens{AccessToken: "A2", RefreshToken: "R2"}, "", 2, start.Add(89*day)); err != nil || c.Muted {
		t.Errorf("still muted (%v)", err)
	}
}

func TestMutingNeverStopsTheOneNoticeOfTheEnd(t *testing.T) {
	for _, wentOut := range []bool{true, false} {
		c, now := dead(t), start.Add(4*day)
		first := c.stopped(now)
		if c.Muted = true; c.Outdated(first, now) != "" || len(c.remindAt(4*day, false)) > 0 {
			t.Error("muting stops the notice, or lets a follow-up through")
		}
		if c.Muted = false; wentOut {
			c.Mailed(first, now)
		}
		followUp := c.remindAt(4*day, false)[0]
		c.Muted = true
		if dropped := c.Outdated(followUp, now) != ""; dropped != wentOut {
			t.Errorf("the first went out: %v; the queued follow-up is dropped: %v", wentOut, dropped)
		}
	}
}
