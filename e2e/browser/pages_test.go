//go:build unix

package browser

import (
	"net/http"
	"strings"
	"testing"

	"keeper/internal/app/api"
	"keeper/internal/testing/rig"
)

func TestTheLinkPagesAreAccessibleAndFitAPhone(t *testing.T) {
	o := newOffice(newKeeper(t))
	account := strings.Repeat("1234567890", 8)
	o.add(firm, "transact")
	link := o.link(firm, api.LinkRequest{})
	b := newBrowser(t)
	answer := func(account, button string) {
		t.Helper()
		b.press("Continue to Transact")
		b.fill("combobox", "", account)
		b.press(button)
	}

	b.open(link).audit("Connect your Transact account")
	answer(account, "Deny")
	b.audit("The connection was not approved")
	b.follow("Try again")
	answer(account, "Allow")
	b.audit("Transact is connected")
	b.open(link).audit("This is already done")

	b.open(o.link(firm, api.LinkRequest{})).audit("Renew your Transact connection")
	answer(stranger, "Allow")
	b.audit("That is a different account")

	b.open(link[:len(link)-5]).audit("This link does not work")
	b.open(o.PublicURL + "/callback/transact?code=x&state=y").audit("We could not match this sign-in")
	equal(t, "the status of no page", b.open(o.PublicURL).status(), http.StatusNotFound)
	b.audit("There is no page here")

	check(t, o.Seed(o.class, "class", "fund"))
	o.revoke("fund")
	b.open(o.mail(rig.Address("fund"), 1).Link("/r/")).audit("Reconnect Class")
}

func TestAnExpiredLinkMailsANewOne(t *testing.T) {
	k := newKeeper(t)
	k.reminders = "link_lifetime = '1s'"
	s := newScene(k, zitadel, registration{})
	b, link := newBrowser(t), s.link(firm, api.LinkRequest{})
	await(t, func() error { return unless(nil, b.open(link).status() == http.StatusGone, "the link still works") })
	b.audit("This link has expired")
	k.reminders = ""
	s.restart(withSecret(clientSecret))

	b.press("Email me a new link")
	b.audit("A new link is on its way")

	b = s.pressInMail(b, s.mail(rig.Address(firm), 1), "Connect staff")
	s.signIn(b, owner)
	b.shows("staff is connected")
}
