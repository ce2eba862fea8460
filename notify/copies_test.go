package notify

import "testing"

func TestASecondPersonsCardsForNamesakesDiffer(t *testing.T) {
	card := func(name, of string) *itemView { return &itemView{Item: Item{Label: name, Account: name, CopyOf: of}} }
	items := []*itemView{card("Anna", "a@example.com"), card("Anna", "b@example.com"), card("Anna", ""), card("Jan", "c@example.com")}
	tellCopiesApart(items)
	for i, want := range []string{"Anna, a@example.com", "Anna, b@example.com", "Anna", "Jan"} {
		if got := items[i]; got.Label != want || got.Account != want {
			t.Errorf("got %q (%q), want %q", got.Label, got.Account, want)
		}
	}
}
