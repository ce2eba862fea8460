package config

import (
	"strings"
	"testing"
	"time"
)

func TestScheduleRunsOnceOnTheNightsWhenTheClocksChange(t *testing.T) {
	for _, c := range []struct{ zone, spec, from, want string }{
		{"Europe/Berlin", "0 2 * * *", "2027-03-27T02:00:00+01:00", "03-28 03:00 +02, 03-29 02:00 +02, 03-30 02:00 +02"},
		{"Europe/Berlin", "30 2 * * SUN", "2027-03-15T00:00:00+01:00", "03-21 02:30 +01, 03-28 03:00 +02, 04-04 02:30 +02"},
		{"Europe/Berlin", "30 2 * * MON", "2027-03-23T00:00:00+01:00", "03-29 02:30 +02, 04-05 02:30 +02, 04-12 02:30 +02"},
		{"Europe/Berlin", "30 2 * * *", "2027-10-30T12:00:00+02:00", "10-31 02:30 +02, 11-01 02:30 +01, 11-02 02:30 +01"},
		{"Europe/Berlin", "30 * * * *", "2027-10-31T02:00:00+02:00", "10-31 02:30 +02, 10-31 02:30 +01, 10-31 03:30 +01"},
		{"America/New_York", "0 2 * * *", "2027-03-13T12:00:00-05:00", "03-14 03:00 -04, 03-15 02:00 -04, 03-16 02:00 -04"},
		{"Europe/Berlin", "0 9 * * *", "2040-12-30T12:00:00+01:00", "12-31 09:00 +01, 01-01 09:00 +01, 01-02 09:00 +01"}, // a leap year ends
		{"UTC", "0 2 * * *", "2027-03-27T12:00:00Z", "03-28 02:00 +00, 03-29 02:00 +00, 03-30 02:00 +00"},
	} {
		s := new(loader).schedule(scheduleSection{Digest: c.spec, Timezone: c.zone})
		at, err := time.Parse(time.RFC3339, c.from)
		if err != nil {
			t.Fatal(err)
		}
		var runs []string
		for range 3 {
			at = s.Digest.Next(at)
			runs = append(runs, at.In(s.Zone).Format("01-02 15:04 -07"))
		}
		if got := strings.Join(runs, ", "); got != c.want {
			t.Errorf("%q in %s: got %s, want %s", c.spec, c.zone, got, c.want)
		}
	}
}
