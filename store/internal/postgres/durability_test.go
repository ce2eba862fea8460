package postgres

import (
	"strings"
	"testing"

	"keeper/store/internal/check"
	"keeper/store/internal/kv"
)

func TestWhatIsSaidOfAServersDurability(t *testing.T) {
	for _, c := range []struct {
		names    string
		standbys []string
		want     string
		grave    bool
	}{
		{"", nil, "", false},
		{"", []string{"a", "b"}, "no standby of PostgreSQL is synchronous (a, b)", true},
		{"*", []string{"walreceiver"}, "", false},
		{"A, b", []string{"a"}, "", false},
		{`ANY 1 (a, "Db ""2"", east")`, []string{`Db "2", east`}, "", false},
		{"first 1 (a)", []string{"a", "reports"}, "leaves out reports; never promote", false},
		{"2(a,b)", []string{"a", "reports"}, "asks for 2 of its standbys and has 1", false},
		{"1st", nil, "asks for 1 of its standbys and has 0", false},
	} {
		var got kv.Hazard
		if all := (durability{fsync: true, synchronous: c.names, standbys: c.standbys}).hazards(); all != nil {
			got = all[0]
		}
		if !strings.Contains(got.Detail, c.want) || (got.Detail == "") != (c.want == "") || got.Grave != c.grave {
			t.Errorf("%q with %q: got %+v, want %q", c.names, c.standbys, got, c.want)
		}
	}
	check.Same(t, "with no fsync", durability{}.hazards()[0].Subject, "PostgreSQL does not sync its disk")
}
