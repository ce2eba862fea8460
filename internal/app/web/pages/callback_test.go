package pages_test

import (
	"net/url"
	"strings"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/app/web/htmlpage"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/webtest"
)

const callbackURL = webtest.PublicURL + "/callback/bank"

func configure(w *webtest.World, section string) {
	w.ProviderSection = section
	w.Engine.Reload(w.Config(webtest.PublicURL))
}

func presetSection(name string) string {
	return "[providers.bank]\npreset = '" + name + "'\nclient_id = 'id'\nclient_secret = 'secret'\n"
}

func TestAPostedAnswerIsPostedAgainAndCountsOnlyInTheBrowserThatBegan(t *testing.T) {
	webtest.Run(t, sandbox.OAuth2, func(w *webtest.World) {
		form := webtest.Must(url.Parse(webtest.Must(w.Browser.Callback(w.Invite("a"), "firm")))).Query()
		form.Set(`"><b>`, `"><script>`)
		relay := w.Send("POST", callbackURL, form, "Sec-Fetch-Site", "cross-site")
		webtest.Equal(w, "the code", webtest.Find(relay, `name="code" value="([^"]*)"`), form.Get("code"))
		w.Absent(relay.Body, `"><b>`, `"><script>`)
		form.Set(webtest.Find(relay, `<input type="hidden" name="([^"]*)"`), "yes")

		own := w.Browser
		w.Browser = w.NewBrowser()
		w.Expect(w.Send("POST", callbackURL, form), 400, "could not match")
		w.Expect(w.Send("POST", callbackURL, url.Values{"code": {strings.Repeat("x", htmlpage.MaxForm)}}), 400, webtest.Unchanged)
		webtest.Equal(w, "token requests", w.Sim.Books().TokenRequests, 0)

		w.Browser = own
		w.Expect(w.Send("POST", callbackURL, form), 200, "is connected")
		w.Expect(w.Send("POST", callbackURL, form), 200, "is connected")
		webtest.Equal(w, "token requests", w.Sim.Books().TokenRequests, 1)
	})
}

func TestAnAdministratorsDecisionIsPutInWords(t *testing.T) {
	webtest.Run(t, sandbox.OAuth2, func(w *webtest.World) {
		configure(w, presetSection("microsoft"))
		approved := w.Expect(w.Open(callbackURL+"?admin_consent=True&tenant=t-1&state=12345"), 200, "is approved for your organisation")
		declined := w.Expect(w.Open(callbackURL+"?admin_consent=True&error=consent_required&state=12345"), 400, "Only an administrator")
		w.Absent(strings.ToLower(webtest.Text(approved)+webtest.Text(declined)), "try again")

		configure(w, presetSection("salesforce"))
		w.Expect(w.Open(callbackURL+"?admin_consent=True&state=12345"), 400, "could not match")
		state := webtest.Must(url.Parse(w.Send("POST", w.Invite("a"), nil).Header.Get("Location"))).Query().Get("state")
		blocked := callbackURL + "?error=OAUTH_APP_BLOCKED&error_description=this+app+is+blocked+by+admin&state=" + state
		w.Expect(w.Open(blocked), 400, "has blocked this application in Salesforce")
		w.Expect(w.Send("GET", blocked, nil, "Accept-Language", "de"), 400, "in Salesforce gesperrt")
	})
}

func TestAMissingAttestationNamesBothSidesAndAlertsTheOperator(t *testing.T) {
	webtest.Run(t, sandbox.Transact, func(w *webtest.World) {
		w.Sim.RefuseNextConsent("missing_attestation")
		w.Expect(w.Consent(w.Invite("a"), "firm"), 400, "by the makers of this application or by your firm")
		w.After(0)
		alerts := w.Inbox.To("ops@example.com")
		webtest.Equal(w, "an alert names the yearly step", len(alerts) == 1 && strings.Contains(strings.Join(strings.Fields(alerts[0].Text), " "), "every year"), true)
	})
}

func TestThePageOfAnAccountThatIsTakenNamesNoOtherConnection(t *testing.T) {
	webtest.Run(t, sandbox.OAuth2, func(w *webtest.World) {
		configure(w, w.ProviderSection+"one_grant_per_account = true\n")
		w.Connect("the-first")
		page := w.Expect(w.Consent(w.Invite("b"), "firm"), 409, "That account is already connected", "Try again")
		w.Absent(page.Body, "the-first", webtest.Unchanged)
		webtest.Equal(w, "status", w.Get("b").Status, connection.Pending)
	})
}
