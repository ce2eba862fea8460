package connection

import (
	"strings"
	"testing"
)

func TestAConnectionIsToldFromItsPersonsOthers(t *testing.T) {
	for _, c := range []struct {
		name   string
		others []*Connection
		want   string
	}{
		{"", nil, ""},
		{"Warsaw", nil, "Warsaw"},
		{"Warsaw", []*Connection{{ID: "b", Name: "Berlin"}}, "Warsaw"},
		{"Anna", []*Connection{{ID: "b", Name: "anna"}}, "a"},
		{"Warsaw", []*Connection{{ID: "b", Profile: Profile{Label: "Warsaw"}}}, "a"},
		{"", []*Connection{{ID: "b", Name: "Berlin"}}, "a"},
	} {
		own := &Connection{ID: "a", Name: c.name}
		if got := own.Distinction(append(c.others, own), strings.EqualFold); got != c.want {
			t.Errorf("%q among %d others: got %q, want %q", c.name, len(c.others), got, c.want)
		}
	}
}

func TestAMailGreetsANameOnlyIfItsConnectionsAgree(t *testing.T) {
	for names, want := range map[[3]string]string{{"", "Anna", "anna"}: "Anna", {"Warsaw", "", "Berlin"}: "", {}: ""} {
		if got := Addressee(names[:]); got != want {
			t.Errorf("%q: got %q, want %q", names, got, want)
		}
	}
}
