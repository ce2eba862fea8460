//go:build unix

package browser

import (
	"net/url"
	"testing"

	"keeper/internal/app/api"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

// detain signs in, but keeps the browser from going on to the callback, which it returns.
func (s scene) detain() (*tab, url.URL) {
	s.t.Helper()
	waiting, held := fixedSite(s.t, "waiting.example", "Wait here"), make(chan url.URL, 1)
	s.server.with(func() {
		s.server.divert = func(callback *url.URL) string {
			held <- *callback
			return waiting
		}
	})
	b := s.attempt(owner)
	b.shows("Wait here")
	return b, <-held
}

func TestSigningInToTheWrongAccountChangesNothing(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		s := newScene(newKeeper(t), m, registration{})
		s.connect()
		token, link := s.token(firm), s.link(firm, api.LinkRequest{})

		b := newBrowser(t).open(link)
		s.signIn(b, stranger)

		b.shows("That is a different account", owner, "Nothing was changed")
		equal(t, "the token", s.token(firm), token)
		equal(t, "the account", s.connection().Account, owner)
		s.refreshes()
		s.mailedOnly(rig.Address(firm), 0)

		b = newBrowser(t).open(link)
		s.signIn(b, owner)
		b.shows("staff is connected")
		s.works()
	})
}

func TestACallbackOpenedInAnotherBrowserChangesNothing(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		s := newScene(newKeeper(t), m, registration{})
		own, callback := s.detain()

		other := newBrowser(t).open(callback.String())
		other.shows("We could not match this sign-in")
		// Nor does it help to have begun a sign-in of one's own.
		other.open(s.link(firm, api.LinkRequest{})).press("Continue to staff")
		other.open(callback.String()).shows("We could not match this sign-in")
		equal(t, "the status", s.connection().Status, connection.Pending)
		equal(t, "token requests", s.server.books().tokenRequests, 0)

		own.open(callback.String()).shows("staff is connected")

		// A second exchange of the code could make the server end the grant.
		own.open(callback.String()).shows("staff is connected")
		equal(t, "token requests after a reload", s.server.books().tokenRequests, 1)
		s.refreshes()
	})
}

func TestACallbackFromAnotherIssuerIsNotUsed(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		s := newScene(newKeeper(t), m, registration{})
		b, callback := s.detain()
		wrong := [][]string{{"https://other.example"}, {s.server.issuer + "/tenant"}, {s.server.issuer, "https://other.example"}}
		if m.name == oidcProvider.name { // its metadata promises iss
			wrong = append(wrong, nil)
		}

		for _, iss := range wrong {
			forged, query := callback, callback.Query()
			query["iss"] = iss
			forged.RawQuery = query.Encode()
			b.open(forged.String()).shows("The answer did not come from staff")
		}
		equal(t, "the status", s.connection().Status, connection.Pending)
		equal(t, "token requests", s.server.books().tokenRequests, 0)

		b.open(callback.String()).shows("staff is connected")
	})
}

func TestCancellingAtTheServerCanBeTriedAgain(t *testing.T) {
	s := newScene(newKeeper(t), oidcProvider, registration{})
	b := newBrowser(t).open(s.link(firm, api.LinkRequest{}))

	b.press("Continue to staff")
	b.follow("[ Cancel ]")
	b.shows("Access was not granted at staff")
	equal(t, "the status", s.connection().Status, connection.Pending)

	b.follow("Try again")
	s.signIn(b, owner)
	b.shows("staff is connected")
	s.works()
}
