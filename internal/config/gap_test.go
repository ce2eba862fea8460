package config

import (
	"strings"
	"testing"
	"time"

	"keeper/internal/base/duration"
)

func TestLongestGap(t *testing.T) {
	const day = duration.Day
	for _, c := range []struct {
		zone, spec string
		want       time.Duration
	}{
		{"UTC", "@every 1s", time.Second},
		{"UTC", "@every 36h", 36 * time.Hour},
		{"UTC", "* * * * *", time.Minute},
		{"UTC", "0,10 * * * *", 50 * time.Minute},
		{"UTC", "0 1,23 * * *", 22 * time.Hour},
		{"UTC", "*/5 9-17 * * *", 15*time.Hour + 5*time.Minute},
		{"UTC", "*/5 9-17 * * MON-FRI", 2*day + 15*time.Hour + 5*time.Minute},
		{"UTC", "0 9 * * MON-FRI", 3 * day},
		{"UTC", "* * 1-27 * *", 4*day + time.Minute},
		{"UTC", "* * * 1,3-12 *", 29*day + time.Minute},
		{"UTC", "@monthly", 31 * day},
		{"UTC", "0 0 31 * *", 61 * day},
		{"UTC", "0 0 * 2 MON", 50 * 7 * day}, // from the 22nd to the 7th
		{"UTC", "@yearly", 366 * day},
		{"UTC", "0 0 29 2 *", (4*365 + 1) * day},
		{"Europe/Berlin", "* * * * *", time.Minute},
		{"Europe/Berlin", "0 9 * * *", 25 * time.Hour},
		{"Europe/Berlin", "0 1,23 * * *", 23 * time.Hour},
		{"Europe/Berlin", "0 8 * * MON", 7*day + time.Hour},
		{"Europe/Berlin", "@monthly", 31*day + time.Hour},
		{"America/Santiago", "0 12 * * *", 25 * time.Hour}, // its clocks change at midnight
	} {
		s := new(loader).schedule(scheduleSection{Digest: c.spec, Timezone: c.zone})
		if got := LongestGap(s.Digest, s.Zone); got != c.want {
			t.Errorf("%q in %s: got %s, want %s", c.spec, c.zone, got, c.want)
		}
	}
}

func TestAScheduleThatRestsAtTheWeekendDrawsAWarning(t *testing.T) {
	for spec, want := range map[string]bool{"*/5 9-17 * * MON-FRI": true, "0 9 * * MON-FRI": true, "*/5 9-17 * * *": false, "0 9 * * *": false} {
		l := new(loader)
		l.schedule(scheduleSection{Refresh: spec, Timezone: "Europe/Berlin"})
		if got := strings.Contains(strings.Join(l.sorted(l.warnings), "\n"), "pass between sweeps"); got != want {
			t.Errorf("%q: warned is %v, want %v", spec, got, want)
		}
	}
}
