package journey

import (
	"net/http"
	"strings"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/webtest"
)

func twoProfiles(w *world) {
	for _, id := range []string{"1001", "1002"} {
		w.consent(id, w.invite(id, nil))
	}
}

func TestAnInstagramTokenRenewsItselfUntilItIsRevokedAndThenItsLinkRepairsIt(t *testing.T) {
	run(t, sandbox.Instagram, func(w *world) {
		twoProfiles(w)
		w.pass(2 * day)
		w.coast(200*day, 4*day)
		w.works("1001", "1002")
		webtest.Equal(w, "mails", len(w.inbox.Messages()), 0)

		w.sim.Revoke("1002")
		w.pass(2 * day)
		link := w.noticed("1002", 1)
		if page := w.follow(link, "1003"); page.Status == http.StatusOK {
			w.Errorf("another account was accepted: %s", webtest.Text(page))
		}
		w.consent("1002", link)

		w.coast(100*day, 4*day)
		w.works("1001", "1002")
		w.mails("1001", 0)
		w.mails("1002", 1)
		w.alerts(0)
		w.reached("api.instagram.com", "graph.instagram.com")
	})
}

func TestAnInstagramUserIsRemindedWhileATokenThatCannotBeRenewedStillWorks(t *testing.T) {
	run(t, sandbox.Instagram, func(w *world) {
		twoProfiles(w)
		lift := w.sim.Inject(sandbox.Fault{Account: "1002", Status: http.StatusInternalServerError})
		w.coast(47*day, day)
		reminder := w.mails("1002", 1)[0]
		if !strings.Contains(reminder.Subject, "connection to Acme may stop on 1 March") {
			w.Errorf("the reminder is %q", reminder.Subject)
		}
		w.works("1001", "1002")

		lift()
		w.consent("1002", reminder.Link("/r/"))
		w.coast(70*day, 4*day)
		w.works("1001", "1002")
		w.mails("1001", 0)
		w.mails("1002", 1)
	})
}
