package connection

import (
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func working(t *testing.T, hours string) Policy {
	t.Helper()
	p := reminding
	p.Before = []time.Duration{3 * day, day}
	var err error
	if p.SendHours, err = ParseHours(hours); err != nil {
		t.Fatal(err)
	}
	p.Zone = func(name string) *time.Location {
		zone, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		return zone
	}
	return p
}

// mailTimes runs the reminding job as the store would have it run, every 15 minutes, and gives the times of its mail by the person's clock.
func mailTimes(c *Connection, p Policy, from, until time.Time) (times []string) {
	c.Review(p, from)
	for now := from; now.Before(until); now = now.Add(15 * time.Minute) {
		if passed(c.NextRemindAt, now) {
			for range c.Remind(p, now, now.Add(15*time.Minute), false) {
				times = append(times, now.In(p.Zone(c.Timezone)).Format("Mon 15:04"))
			}
			c.Review(p, now)
		}
	}
	return times
}

func TestRemindersMoveEarlierIntoWorkingHours(t *testing.T) {
	const office = "Mon-Fri 08:00-18:00"
	for name, c := range map[string]struct {
		hours, zone, deadline string
		seen                  time.Duration // how long before the deadline keeper starts
		want                  string
	}{
		"in hours":                   {office, "UTC", "2030-03-08 14:00", 9 * day, "Tue 14:00, Thu 14:00"},
		"in the evening":             {office, "UTC", "2030-03-08 22:00", 9 * day, "Tue 08:00, Thu 08:00"},
		"at closing time":            {office, "UTC", "2030-03-08 17:50", 9*day + 5*time.Minute, "Tue 08:00, Thu 08:00"},
		"at night":                   {office, "UTC", "2030-03-08 03:00", 9 * day, "Mon 08:00, Wed 08:00"},
		"a Sunday deadline":          {office, "Europe/Warsaw", "2030-03-10 12:00", 9 * day, "Thu 12:00, Fri 08:00"},
		"one stage passes another":   {office, "UTC", "2030-03-11 12:00", 9 * day, "Fri 08:00"},
		"across the change of clock": {office, "Europe/Warsaw", "2030-04-02 05:00", 9 * day, "Fri 08:00"},
		"the far side of the world":  {office, "Pacific/Auckland", "2030-03-10 12:00", 9 * day, "Thu 12:00, Fri 08:00"},
		"another week":               {"sun – thu 9:00–17:00", "UTC", "2030-03-10 12:00", 9 * day, "Thu 09:00"},
		"Friday was missed":          {office, "UTC", "2030-03-13 03:00", 3*day + 10*time.Hour, "Sun 03:00, Mon 08:00"},
		"all hours":                  {"00:00-24:00", "UTC", "2030-03-10 23:45", 9 * day, "Thu 23:45, Sat 23:45"},
		"some days":                  {"Monday, Wed 08:00-12:00", "UTC", "2030-03-08 14:00", 9 * day, "Mon 08:00, Wed 08:00"},
	} {
		p := working(t, c.hours)
		deadline, err := time.ParseInLocation("2006-01-02 15:04", c.deadline, p.Zone(c.zone))
		if err != nil {
			t.Fatal(err)
		}
		conn := authorized(t, "a", p, Tokens{GrantLife: deadline.Sub(start)})
		conn.Timezone = c.zone
		if got := strings.Join(mailTimes(conn, p, deadline.Add(-c.seen), deadline), ", "); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestWorkingHoursRemindNobodyJustAfterConnecting(t *testing.T) {
	p := working(t, "Mon-Fri 08:00-18:00")
	c := authorized(t, "a", p, Tokens{GrantLife: 50 * time.Hour}) // from Tuesday 00:00
	if got := mailTimes(c, p, start, start.Add(2*day)); !slices.Equal(got, []string{"Wed 02:00"}) {
		t.Errorf("got %v", got)
	}
}

func TestOnlyTheFollowUpsOfADeathKeepWorkingHours(t *testing.T) {
	c, p := dead(t), working(t, "Mon-Fri 08:00-18:00") // on Tuesday at 01:00
	_, why := c.NextReminder(p)
	got := mailTimes(c, p, start.Add(time.Hour), start.Add(20*day))
	if c.Told.Notices != 3 || !slices.Equal(got, []string{"Thu 08:00", "Mon 08:00"}) || !strings.Contains(why, "working hours") {
		t.Errorf("got %v, the first as %s", got, why)
	}
}

func TestBadWorkingHoursAreRefusedWithAnExample(t *testing.T) {
	for text, want := range map[string]string{
		"Mon-Fri": "not working hours", "Mon-Fri 8-18": "not working hours", "Mon-Fri 22:00-06:00": "end after they begin",
		"08:00-25:00": "not working hours", "Mo-Fr 08:00-18:00": "a day is not", "Mon, 08:00-18:00": "a day is not",
	} {
		if _, err := ParseHours(text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Mon-Fri 08:00-18:00") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestAReminderThatMissedItsHoursIsExpectedWhenItWillGo(t *testing.T) {
	p := working(t, "Mon-Fri 08:00-18:00")
	deadline := time.Date(2030, 3, 13, 3, 0, 0, 0, time.UTC) // a Wednesday
	c := authorized(t, "a", p, Tokens{GrantLife: deadline.Sub(start)})
	c.Timezone = "UTC"
	saturday := deadline.Add(-3*day - 10*time.Hour)
	at, why := c.ExpectedReminder(p, saturday)
	if sent := mailTimes(c, p, saturday, deadline)[0]; !at.After(saturday) || at.Format("Mon 15:04") != sent {
		t.Errorf("expected at %v, as %s, and sent on %s", at, why, sent)
	}
}
