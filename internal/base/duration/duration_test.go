package duration

import (
	"testing"
	"time"
)

func TestDurationsReadAndWriteAlike(t *testing.T) {
	for text, want := range map[string]time.Duration{"1s": time.Second, "1m30s": 90 * time.Second, "14d": 14 * Day, "1d12h": 36 * time.Hour, "0s": 0} {
		if got, err := Parse(text); err != nil || got != want || Format(got) != text {
			t.Errorf("%q read as %v (%v), written as %q", text, got, err, Format(got))
		}
	}
}

func TestDurationsWithNoUnitOrOutOfRangeAreRefused(t *testing.T) {
	for _, text := range []string{"", "5", "-5m", "d", "1d-1h", "nand", "infd", "2w", "14 days", "99999999d"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q read as %v", text, got)
		}
	}
}

func TestRelativeTimesRoundToOneUnit(t *testing.T) {
	now := time.Unix(1e9, 0)
	for d, want := range map[time.Duration]string{0: "now", 14*Day - time.Minute: "in 14 days", Day - time.Minute: "in 1 day", -5 * time.Minute: "5 minutes ago", 45 * time.Second: "in 45 seconds"} {
		if got := Relative(now.Add(d), now); got != want {
			t.Errorf("%v: got %q, want %q", d, got, want)
		}
	}
}
