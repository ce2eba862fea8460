package refresh

import (
	"fmt"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
)

// alertOtherAccount tells the operator, daily while it lasts, that a provider's refreshes name another account than a connection's.
func (req *request) alertOtherAccount(c *connection.Connection) {
	if c.OtherAccount() == "" {
		return
	}
	now := task.Now()
	alert := records.Alert(now, records.RefreshAccount, "A refresh at "+req.name+" named another account",
		fmt.Sprintf("Connection %s is for the account %s, but its last refresh named %s. Its tokens may now reach someone else's data.", c.ID, c.Account.ID, c.OtherAccount()),
		"keeper has kept the tokens, and serves them. It has not changed the account, and has mailed no user. "+
			"`keeper list` marks every such connection. This alert is sent at most daily.",
		"If the provider has only changed its ids, or you have changed `account_id`, accept the new one with `keeper edit ID --account ACCOUNT`. "+
			"Otherwise have the user sign in again, with `keeper link ID --send`.")
	if err := req.records.AlertOnce("other-account/"+req.name, now.Truncate(duration.Day), alert); err != nil {
		req.log.Error("cannot queue an alert", "error", err)
	}
}
