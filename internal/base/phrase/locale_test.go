package phrase

import (
	"testing"
	"time"
)

func TestOnlyANameThatEveryMachineKnowsIsATimeZone(t *testing.T) {
	for name, want := range map[string]string{
		"Europe/Warsaw": "Europe/Warsaw", "": "UTC", "Local": "UTC", "Europe//Warsaw": "UTC", "./Europe/Warsaw": "UTC", "Europe/Warsow": "UTC",
	} {
		for range 2 { // the second is remembered
			if got := Zone(name, time.UTC).String(); got != want {
				t.Errorf("Zone(%q) is %s, want %s", name, got, want)
			}
		}
	}
}
