package phrase

import (
	"regexp"
	"strings"
)

// pageName is how many characters of a label or account a page shows, so that its button stays on a phone's first screen.
const pageName = 48

// Brief shortens a name to n characters. It cuts the middle, since names that begin alike differ at the end.
func Brief(name string, n int) string {
	r := []rune(name)
	if len(r) <= n {
		return name
	}
	tail := n * 2 / 5
	return string(r[:n-tail-1]) + "…" + string(r[len(r)-tail:])
}

var (
	mailboxPattern = regexp.MustCompile(`("[^"]*"|[^\s<(@]+)@`)
	addressPattern = regexp.MustCompile(mailboxPattern.String() + `[\pL\pN-]+\.[\pL\pN]`)
)

// Mask hides most of each address in text: links get forwarded, and some providers name an
// account by its address.
func Mask(text string) string {
	return mailboxPattern.ReplaceAllStringFunc(text, func(mailbox string) string {
		name := []rune(strings.TrimSuffix(mailbox, "@"))
		return string(name[:min(2, len(name)/2)]) + "•••@"
	})
}

// PageAccount is an account as a page shows it.
func PageAccount(account string) string { return Brief(Mask(account), pageName) }

// PageLabel is the same for an operator's own words, where an @ with no domain after it, as in Fleet@Warsaw, is no address.
func PageLabel(label string) string {
	return Brief(addressPattern.ReplaceAllStringFunc(label, Mask), pageName)
}

// Alike reports whether two names could read the same on a page, which shows less of them than a mail does.
func Alike(a, b string) bool {
	shown := func(name string) string { return PageAccount(strings.Join(strings.Fields(name), " ")) }
	return strings.EqualFold(shown(a), shown(b))
}
