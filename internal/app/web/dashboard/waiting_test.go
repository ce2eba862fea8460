package dashboard

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/webtest"
)

func TestWaitingListsTheSoonestFirstAndCorrectsAnAddress(t *testing.T) {
	inWorld(t, sandbox.Transact, func(w world) {
		w.Sim.Inject(sandbox.Fault{Edit: func(reply map[string]any) { reply["scope"] = "entity.read" }})
		for id, left := range map[string]time.Duration{"a-later": 12 * duration.Day, "b-soon": 2 * duration.Day, "c-fine": 60 * duration.Day} {
			_, _, err := w.Engine.Put(w.Context(), id, connection.Fields{
				Provider: "bank", Email: id + "@example.com", Label: new("<i>" + id),
				RefreshToken: secret.Value(w.Sim.Seed(id).RefreshToken), GrantExpiresAt: time.Now().Add(left),
			}, false)
			webtest.Must(id, err)
		}
		w.Invite("d-new")
		w.After(time.Hour)
		webtest.Must(w.Engine.Bounce(w.Context(), "b-soon@example.com", "<b>no such user"))

		overview := w.Expect(w.signIn(), 200, "Did the mail work?", "2 reminded", "0 renewed in time")
		page := w.Expect(w.follow(overview, "Waiting"), 200, "not yet renewed (2)", "<i>b-soon Unreachable Missing scopes", "<b>no such user", "d-new")
		w.Absent(page.Body, "c-fine", "<i>", "<b>")
		webtest.Equal(w, "soonest first", strings.Index(page.Body, "b-soon") < strings.Index(page.Body, "a-later"), true)

		send := func(id, email, says string) {
			w.Helper()
			form := url.Values{"csrf": {webtest.Find(page, `name="csrf" value="(.*?)"`)}, "id": {id}, "email": {email}}
			w.Expect(w.Send("POST", resolve(page, "./send-again"), form), 303)
			w.Expect(w.Open(page.URL), 200, says)
			w.After(time.Hour)
		}
		send("b-soon", "finance", "Nothing was sent: the address has no @")
		send("b-soon", " finance@example.com", "queued for finance@example.com")
		send("a-later", "a-later@example.com", "queued for a-later@example.com")
		webtest.Equal(w, "mails", [2]int{len(w.Inbox.To("finance@example.com")), len(w.Inbox.To("a-later@example.com"))}, [2]int{1, 2})
		w.Absent(w.Open(page.URL).Body, "Unreachable")

		w.Consent(w.Inbox.To("finance@example.com")[0].Link("/r/"), "b-soon")
		w.Expect(w.signIn(), 200, "1 renewed in time half within 4 hours")
	})
}

func TestWaitingDropsAConnectionWhoseDeadlineWasCorrected(t *testing.T) {
	inWorld(t, sandbox.Transact, func(w world) {
		f := connection.Fields{Provider: "bank", Email: webtest.Address, RefreshToken: secret.Value(w.Sim.Seed("a").RefreshToken)}
		waitingWith := func(left time.Duration, says string) {
			w.Helper()
			f.GrantExpiresAt = time.Now().Add(left)
			_, _, err := w.Engine.Put(w.Context(), "a", f, false)
			webtest.Must("a", err)
			w.After(time.Hour)
			w.Expect(w.follow(w.signIn(), "Waiting"), 200, says)
			f = connection.Fields{}
		}
		waitingWith(2*duration.Day, "not yet renewed (1)")
		waitingWith(60*duration.Day, "not yet renewed (0)")
	})
}

func TestAConnectionThatIsNotWaitingHasItsAddressCorrectedOnItsOwnPage(t *testing.T) {
	inWorld(t, sandbox.Transact, func(w world) {
		w.Connect("a")
		webtest.Must(w.Engine.Bounce(w.Context(), webtest.Address, "no such user"))
		w.signIn()
		page := w.Expect(w.Open(webtest.PrivateURL+"/connection?id=a"), 200, "Unreachable", "Correct the address")
		form := url.Values{"email": {"finance@example.com"}}
		for _, name := range []string{"csrf", "id", "from"} {
			form.Set(name, webtest.Find(page, `name="`+name+`" value="(.*?)"`))
		}
		answer := w.Expect(w.Send("POST", resolve(page, "./send-again"), form), 303)
		webtest.Equal(w, "where it leads", resolve(page, answer.Header.Get("Location")), page.URL)
		w.Absent(w.Expect(w.Open(page.URL), 200, "queued for finance@example.com").Body, "Unreachable")
		w.After(time.Hour)
		webtest.Equal(w, "mails", len(w.Inbox.To("finance@example.com")), 1)
	})
}
