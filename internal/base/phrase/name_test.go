package phrase

import "testing"

func TestPagesMaskAddresses(t *testing.T) {
	for text, want := range map[string]string{
		"accounts@example.com": "ac•••@example.com", "a@example.com": "•••@example.com", "żó@example.com": "ż•••@example.com",
		"Accounts <accounts@example.com>": "Accounts <ac•••@example.com>", "Example Advisers Ltd": "Example Advisers Ltd",
	} {
		if got := Mask(text); got != want {
			t.Errorf("%s is masked as %s, want %s", text, got, want)
		}
	}
}
