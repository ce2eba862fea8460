package journey

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/webtest"
)

// eighteenMonths has one user renew at the first reminder, and another only once the grant has ended.
// early is by how much keeper may place the end before the provider does.
func eighteenMonths(w *world, early time.Duration) {
	for _, id := range []string{"prompt", "late"} {
		w.consent(id, w.invite(id, nil))
	}
	end := w.sim.Account("late").EndsAt
	deadline := w.get("late").Grant.ExpiresAt
	if deadline.After(end) || end.Sub(deadline) > early {
		w.Fatalf("keeper expects the end at %v; the provider ends it at %v", deadline, end)
	}

	w.pass(day)
	if n := w.sim.Account("late").Refreshes; n < 6 {
		w.Errorf("%d refreshes in a day", n)
	}
	w.works("prompt", "late")

	w.coast(time.Until(deadline)-14*day-4*time.Hour, 20*day)
	webtest.Equal(w, "mails before the last 14 days", len(w.inbox.Messages()), 0)
	w.pass(8 * time.Hour)
	reminder := w.mails("prompt", 1)[0]
	if !strings.Contains(reminder.Subject, "connection to Acme stops") {
		w.Errorf("the reminder is %q", reminder.Subject)
	}
	webtest.Equal(w, "status", w.get("prompt").Status, connection.Expiring)
	w.works("prompt", "late")
	w.consent("prompt", reminder.Link("/r/"))

	w.coast(time.Until(end)-time.Hour, 12*time.Hour)
	w.mails("late", 4)
	w.works("late")
	w.pass(6 * time.Hour)
	w.consent("late", w.noticed("late", 5))

	w.coast(30*day, 10*day)
	w.works("prompt", "late")
	w.mails("prompt", 1)
	w.mails("late", 5)
	w.alerts(0)
	webtest.Equal(w, "spent tokens sent again", w.sim.Books().Replays, 0)
}

func TestAnHMRCGrantIsRemindedAndRenewedAtEighteenMonths(t *testing.T) {
	run(t, sandbox.HMRC, func(w *world) {
		eighteenMonths(w, 4*day) // calendar months differ in length
		w.reached("api.service.hmrc.gov.uk")
	})
}

func TestAnEbayGrantIsRemindedAndRenewedAtTheEndThatItsReplyStated(t *testing.T) {
	run(t, sandbox.Ebay, func(w *world) {
		eighteenMonths(w, time.Second)
		w.reached("api.ebay.com", "apiz.ebay.com")
	})
}

func TestARevokedEbayGrantIsRepairedOnlyByItsOwnSeller(t *testing.T) {
	run(t, sandbox.Ebay, func(w *world) {
		w.consent("seller", w.invite("seller", nil))
		w.sim.Revoke("seller")
		w.pass(3 * time.Hour)
		link := w.noticed("seller", 1)

		if page := w.follow(link, "stranger"); page.Status == http.StatusOK {
			w.Errorf("another seller was accepted: %s", webtest.Text(page))
		}
		webtest.Equal(w, "status", w.get("seller").Status, connection.NeedsReauth)
		w.consent("seller", link)
	})
}

func TestAChangedSecretIsTheOperatorsToMendAndCostsNoGrant(t *testing.T) {
	for kind, param := range map[sandbox.Kind]string{sandbox.HMRC: "", sandbox.Ebay: "", sandbox.Shopify: "shop"} {
		t.Run(string(kind), func(t *testing.T) {
			run(t, kind, func(w *world) {
				for _, id := range []string{"north", "south"} {
					params := map[string]string{param: id}
					delete(params, "")
					w.consent(id, w.invite(id, params))
				}
				w.sim.SetClientSecret("the-next-secret")
				w.pass(6 * time.Hour)
				w.alerts(1)

				w.engine.Reload(w.config()) // reads the new secret
				w.pass(time.Hour)
				w.works("north", "south")
				w.mails("north", 0)
				w.mails("south", 0)
			})
		})
	}
}
