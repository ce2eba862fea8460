package journey

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/webtest"
)

func shop(name string) map[string]string { return map[string]string{"shop": name} }

func twoShops(w *world) {
	for _, name := range []string{"north", "south"} {
		w.consent(name, w.invite(name, shop(name)))
	}
}

func TestTwoShopsAreEachKeptAliveAndRepairedAtTheirOwnHost(t *testing.T) {
	run(t, sandbox.Shopify, func(w *world) {
		w.consent("north", w.invite("north", shop("north")))
		w.pass(3 * time.Hour)
		w.reached("north.myshopify.com")
		w.consent("south", w.invite("south", shop("south")))

		w.coast(100*day, 5*day) // longer than any one refresh token lasts
		w.works("north", "south")
		webtest.Equal(w, "mails", len(w.inbox.Messages()), 0)

		w.sim.Revoke("south")
		w.pass(2 * time.Hour)
		w.consent("south", w.noticed("south", 1))

		w.pass(3 * time.Hour)
		w.works("north", "south")
		w.mails("north", 0)
		w.alerts(0)
		w.reached("north.myshopify.com", "south.myshopify.com")
		webtest.Equal(w, "spent tokens sent again", w.sim.Books().Replays, 0)
	})
}

func TestTheShopThatACallbackNamesIsNeverBelieved(t *testing.T) {
	for _, named := range []string{"south.myshopify.com", "south", "shop.example.com", ""} {
		t.Run("shop="+named, func(t *testing.T) {
			run(t, sandbox.Shopify, func(w *world) {
				browser := sandbox.NewBrowser(w.net)
				callback := webtest.Must(browser.Callback(w.invite("north", shop("north")), ""))
				edited := strings.Replace(callback, "shop=north.myshopify.com", "shop="+named, 1)
				webtest.Equal(w, "the callback was edited", edited != callback, true)
				webtest.Equal(w, "status", webtest.Must(browser.Open(edited)).Status, http.StatusOK)

				w.pass(2 * time.Hour)
				w.works("north")
				webtest.Equal(w, "account", w.get("north").Account.ID, "north")
				w.reached("north.myshopify.com")
			})
		})
	}
}

func TestAnotherShopsConsentCannotCompleteALink(t *testing.T) {
	run(t, sandbox.Shopify, func(w *world) {
		browser := sandbox.NewBrowser(w.net)
		consentPage := webtest.Must(browser.Submit(webtest.Must(browser.Open(w.invite("north", shop("north")))), nil))
		elsewhere := webtest.Must(url.Parse(consentPage.URL))
		elsewhere.Host = "south.myshopify.com"
		page := webtest.Must(browser.Consent(elsewhere.String(), "")) // Shopify signs this callback, and its state is right

		webtest.Equal(w, "status", page.Status, http.StatusBadRequest)
		webtest.Equal(w, "connection", w.get("north").Status, connection.Pending)
		webtest.Equal(w, "grants given", w.sim.Books().Exchanges, 0)
		w.reached("north.myshopify.com")
		w.strays = 1 // the code, which north's host refused
	})
}

func TestAShopThatIsNotAPlainNameIsRefusedBeforeAnythingIsSent(t *testing.T) {
	run(t, sandbox.Shopify, func(w *world) {
		for _, name := range []string{"", "north.myshopify.com", "example.com/", "example.com#", "a@example.com", "North", "-north"} {
			_, _, err := w.engine.Put(w.Context(), "a", connection.Fields{Provider: "shopify", Email: address("a"), Params: shop(name)}, false)
			if err == nil || !strings.Contains(err.Error(), "param shop") {
				w.Errorf("the shop %q gave: %v", name, err)
			}
		}
		w.reached()
	})
}

func TestALostShopifyReplyCostsNothingEvenIfTheShopIsThenAwayForDays(t *testing.T) {
	run(t, sandbox.Shopify, func(w *world) {
		twoShops(w)
		w.sim.Inject(sandbox.Fault{Account: "north", Times: 1, Gateway: 520})
		lift := w.sim.Inject(sandbox.Fault{Account: "north", Status: http.StatusServiceUnavailable})
		w.pass(time.Hour)
		w.coast(10*day, day)
		lift()
		w.pass(2 * time.Hour)

		w.works("north", "south")
		webtest.Equal(w, "spent tokens sent again", w.sim.Books().Replays, 1)
		w.mails("north", 0)
	})
}

// Shopify's library for Python says that invalid_client can also mean that the app was uninstalled.
func TestInvalidClientFromOneShopIsThatShopsToMend(t *testing.T) {
	run(t, sandbox.Shopify, func(w *world) {
		twoShops(w)
		lift := w.sim.Inject(sandbox.Fault{Account: "south", Status: http.StatusBadRequest, Body: `{"error":"invalid_client"}`})
		w.pass(2 * time.Hour)
		link := w.noticed("south", 1)
		w.works("north")

		lift()
		w.consent("south", link)
		w.mails("north", 0)
	})
}
