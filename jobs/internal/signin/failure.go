package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"keeper/internal/connection"
	"keeper/internal/duration"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
)

// operatorRemedies has the sign-in errors that no user can get past, however often they try.
var operatorRemedies = map[string]string{
	"invalid_scope":             "Check `scopes` against those that the provider allows this client.",
	"invalid_client":            "Check `client_id` and the secret.",
	"unauthorized_client":       "Check that the client is approved at the provider, and may use the authorization code grant.",
	"unsupported_response_type": "Check that the client may use the authorization code grant.",
	"invalid_request":           "Check `authorize_params`, and that the redirect URI which `keeper check` prints is the registered one.",
	"redirect_uri_mismatch":     "Register the redirect URI that `keeper check` prints.",
	"invalid_target":            "Check the resource or audience in `authorize_params`.",
	"wrong_issuer":              "Check `issuer`.",
}

// noteFailure puts a sign-in that failed in the connection's history, and tells the operator of one that only they can mend.
// Whoever holds a link can repeat it, so the history gets one line for a run of them, and the operator one alert a day for each error.
func (g *Granter) noteFailure(ctx context.Context, c *connection.Connection, cause error) {
	g.log.Warn("a sign-in did not succeed", "connection", c.ID, "provider", c.Provider, "error", cause)
	err := g.records.UpdatePresent(ctx, []string{c.ID}, func(ch *records.Change) error {
		return records.Changed(ch.Connection.Generation == c.Generation && ch.Connection.SignInFailed(cause.Error(), ch.Now))
	})
	if f, ok := errors.AsType[*connection.Failure](cause); ok && operatorRemedies[f.Code] != "" {
		now := task.Now()
		err = cmp.Or(err, g.records.AlertOnce("sign-in/"+c.Provider+"/"+f.Code, now.Truncate(duration.Day), records.Alert(now, records.SignInFails,
			fmt.Sprintf("A sign-in at %s failed with %s", c.Provider, f.Code),
			fmt.Sprintf("The user of connection %s followed their link, and %s. Users cannot mend that, and others will probably meet it too.", c.ID, f.Message),
			fmt.Sprintf("Look at [providers.%s]. %s", c.Provider, operatorRemedies[f.Code]),
			"The link still works. Once it is mended, ask the user to try again, or mail them with `keeper link --send`. This alert is sent at most daily.")))
	}
	if err != nil {
		g.log.Error("cannot record a sign-in that failed", "connection", c.ID, "error", err)
	}
}
