package connection

// PageName is how many characters of a label or account a page shows, so that its button stays on a phone's first screen.
const PageName = 48

// Brief shortens a name to n characters. It cuts the middle, since names that begin alike differ at the end.
func Brief(name string, n int) string {
	r := []rune(name)
	if len(r) <= n {
		return name
	}
	tail := n * 2 / 5
	return string(r[:n-tail-1]) + "…" + string(r[len(r)-tail:])
}
