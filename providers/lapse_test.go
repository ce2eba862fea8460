package providers

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

// A wrong end mails people needlessly, and a missing one too late. So each preset's own replies are
// played through a connection's clocks: a sign-in, and a refresh a day later.
func TestAPresetAndItsRepliesTogetherPutTheGrantsEndInTheRightPlace(t *testing.T) {
	start := time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	const (
		plain  = `"refresh_token":"R1"`
		turned = `"refresh_token":"R2"`
		silent = `"scope":"read"`
	)
	for _, c := range []struct{ preset, settings, first, next, want string }{
		{"hmrc", "", plain, turned, "546d"},
		{"spotify", "", plain, turned, "180d"},
		{"schwab", "", plain, plain, "7d"},
		{"truelayer", "", plain, plain, "90d"},
		{"servicenow", "base_url = 'https://example.com'", plain, plain, "100d"},
		{"amazon", "authorize_params.application_id = 'APP'", plain, plain, "365d"},
		{"amazon", "environment = 'private'", plain, plain, "none"},
		{"ebay", "redirect_name = 'NAME'", plain + `,"refresh_token_expires_in":8640000`, silent, "100d"},
		{"netsuite", "", fmt.Sprintf(`"refresh_token":"JWT({"exp":%d})"`, start.Add(30*duration.Day).Unix()), silent, "30d"},
		{"netsuite", "", plain, silent, "7d"},
		{"bluebutton", "", plain, turned + `,"access_grant_expiration":"2026-06-21 12:00:00Z"`, "20d"},
		{"bluebutton", "", plain, turned + `,"access_grant_expiration":""`, "none"},
		{"tiktok", "", plain + `,"refresh_expires_in":15552000`, turned + `,"refresh_expires_in":15465600`, "180d"},
		{"tiktok", "", plain + `,"refresh_expires_in":15552000`, turned + `,"refresh_expires_in":15552000`, "none"},
		{"zendesk", "", plain + `,"refresh_token_expires_in":2592000`, turned + `,"refresh_token_expires_in":2592000`, "none"},
		{"snowflake", "base_url = 'https://example.com'", plain + `,"refresh_token_expires_in":864000`, silent, "10d"},
		{
			"snowflake", "base_url = 'https://example.com'\nenvironment = 'single_use'",
			plain + `,"refresh_token_expires_in":864000`, turned + `,"refresh_token_expires_in":864000`, "none",
		},
		{"docusign", "", plain, turned, "none"},
	} {
		t.Run(c.preset+" "+c.want, func(t *testing.T) {
			p, server := scripted(t, c.preset, c.settings)
			params := map[string]string{"account": "1234567", "subdomain": "north"}
			answer := func(at time.Time, fields string) {
				server.header, server.body = http.Header{"Date": {at.Format(http.TimeFormat)}}, `{"access_token":"A1",`+fields+`}`
			}
			policy, conn := connection.Policy{Lifetimes: p.lifetimes}, &connection.Connection{}

			answer(start, c.first)
			callback := p.ReadCallback(url.Values{"code": {"CODE"}, "spapi_oauth_code": {"CODE"}})
			tokens, err := p.Exchange(t.Context(), Authorization{Params: params}, callback)
			same(t, "exchange", err, nil)
			same(t, "authorize", conn.Authorize(policy, tokens, "", 1, start), nil)

			later := start.Add(duration.Day)
			answer(later, c.next)
			tokens, err = p.Refresh(t.Context(), conn.Grant, params)
			same(t, "refresh", err, nil)
			conn.Succeed(policy, conn.Begin(later), tokens, later)
			conn.Review(policy, later)

			got := "none"
			if end, _ := conn.Deadline(); !end.IsZero() {
				got = duration.Format(end.Sub(start))
			}
			same(t, "the grant's life", got, c.want)
		})
	}
}

func TestASectionIsRefusedByNameIfItLacksASignInParameterOrReadsAParamThatChoosesNoHost(t *testing.T) {
	_, err := load(t, "amazon", "", Options{})
	contains(t, fmt.Sprint(err), `authorize_params: Amazon Seller Central needs application_id`)
	_, err = load(t, "oauth2", exampleURLs+"account_id = ['params.shop']\nparams.shop = {}", Options{})
	contains(t, fmt.Sprint(err), "account_id: params.shop can be read only if token_url holds {params.shop}")
}
