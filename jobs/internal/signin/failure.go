package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
)

// noteFailure puts a sign-in that failed in the connection's history, and tells the operator of one that only they can mend.
// Whoever holds a link can repeat it, so the history gets one line for a run of them, and the operator one alert a day for each error.
func (g *Granter) noteFailure(ctx context.Context, v Visit, cause error) {
	c := v.Connection
	g.log.Warn("a sign-in did not succeed", "connection", c.ID, "provider", c.Provider, "error", cause)
	err := g.records.UpdatePresent(ctx, []string{c.ID}, func(ch *records.Change) error {
		return records.Changed(ch.Connection.Generation == c.Generation && ch.Connection.SignInFailed(cause.Error(), ch.Now))
	})
	if f, ok := errors.AsType[*connection.Failure](cause); ok && v.Provider.OperatorAdvice(f.Code) != "" {
		now := task.Now()
		err = cmp.Or(err, g.records.AlertOnce("sign-in/"+c.Provider+"/"+f.Code, now.Truncate(duration.Day), records.Alert(now, records.SignInFails,
			fmt.Sprintf("A sign-in at %s failed with %s", c.Provider, f.Code),
			fmt.Sprintf("The user of connection %s followed their link, and %s. They probably cannot mend that, and others may meet it too.", c.ID, f.Message),
			fmt.Sprintf("This concerns [providers.%s]. %s", c.Provider, v.Provider.OperatorAdvice(f.Code)),
			"The link still works. Once it is mended, ask the user to try again, or mail them with `keeper link --send`. This alert is sent at most daily.")))
	}
	if err != nil {
		g.log.Error("cannot record a sign-in that failed", "connection", c.ID, "error", err)
	}
}
