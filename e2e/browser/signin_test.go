//go:build unix

package browser

import (
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"

	"keeper/internal/app/api"
	"keeper/internal/rules/connection"
)

const formPost = "\nauthorize_params = { response_mode = 'form_post' }"

func TestAnAnswerThatIsPostedFromAnotherSiteConnects(t *testing.T) {
	s := newScene(newKeeper(t), oidcProvider, registration{})
	s.restart(withSecret(clientSecret) + formPost)

	b := newBrowser(t).open(s.link(firm, api.LinkRequest{}))
	b.press("Continue to staff")
	b.follow("[ Cancel ]")
	b.shows("Access was not granted at staff")
	equal(t, "the status", s.connection().Status, connection.Pending)

	b.follow("Try again")
	s.signIn(b, owner)
	b.shows("staff is connected")
	equal(t, "a code in an address", slices.ContainsFunc(b.take(&b.requested), func(address string) bool { return strings.Contains(address, "code=") }), false)
	s.refreshes()

	b = newBrowser(t).open(s.link(firm, api.LinkRequest{ReturnTo: fixedSite(t, "app.example", "Back in the application")}))
	s.signIn(b, owner)
	b.shows("Back in the application")

	b = newBrowser(t).open(s.link(firm, api.LinkRequest{}))
	_, err := call(b, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	check(t, err)
	s.signIn(b, owner)
	b.press("Continue") // the server's own form
	b.shows("Finishing your sign-in")
	b.press("Continue to " + eval[string](b, `document.querySelector("header").innerText`))
	b.shows("staff is connected")
	s.works()
}

func TestARenewalOffersTheAccountOnTheServersPage(t *testing.T) {
	s := newScene(newKeeper(t), oidcProvider, registration{})
	s.restart(withSecret(clientSecret) + "\naccount_name = ['id_token.sub']") // this server's accounts have no other name
	offered := func() (*tab, string) {
		b := newBrowser(t).open(s.link(firm, api.LinkRequest{}))
		b.press("Continue to staff")
		return b, eval[string](b, `document.querySelector("[name=login]").value`)
	}

	b, login := offered()
	equal(t, "the login at first", login, "")
	s.server.signIn(b, owner)
	b.shows("staff is connected")

	b, login = offered()
	equal(t, "the login at a renewal", login, owner)
	b.fill("textbox", "and password", password)
	b.press("Sign-in")
	b.press("Continue")
	b.shows("staff is connected")
	s.works()
}
