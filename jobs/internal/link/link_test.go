package link

import (
	"strings"
	"testing"
)

func FuzzLinkAndCookieOpenOnlyAsTheyWereSealed(f *testing.F) {
	s := NewMaker(make([]byte, 32), nil).aead
	want := Ticket{ID: "a", Generation: 7, Expires: 1}
	link, cookie := seal(s, forLink, want), seal(s, forSignIn, SignIn{Ticket: want, State: "s"})
	for _, seed := range []string{link, cookie, link[:len(link)-1], link + "A", link + "=", "", "%00", strings.Repeat("A", 4000)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, isLink := unseal[Ticket](s, forLink, text)
		in, isCookie := unseal[SignIn](s, forSignIn, text)
		if isLink && got != want || isCookie && in.Ticket != want || isLink && isCookie || text == link && !isLink {
			t.Errorf("%q opened as link %v (%+v), as cookie %v", text, isLink, got, isCookie)
		}
	})
}
