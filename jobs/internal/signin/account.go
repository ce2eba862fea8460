package signin

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
)

// An accountDoubt is a sign-in to another account than the one on file, which the provider never confirmed.
type accountDoubt struct {
	id, provider string
	onFile, got  connection.Account
}

// doubtAbout returns nil if a sign-in to got raises no doubt.
func doubtAbout(c *connection.Connection, got connection.Account) *accountDoubt {
	if !c.AccountInDoubt(got) {
		return nil
	}
	return &accountDoubt{id: c.ID, provider: c.Provider, onFile: c.Account, got: got}
}

// report tells the operator, who alone can say which account is right. A user who keeps trying
// raises one alert a day.
func (d *accountDoubt) report(r *records.Records, refusal error, now time.Time) error {
	if d == nil || refusal != nil && !errors.Is(refusal, connection.ErrWrongAccount) {
		return nil
	}
	signedInTo := d.got.ID
	if d.got.Name != "" {
		signedInTo += " (" + d.got.Name + ")"
	}
	facts := fmt.Sprintf("The user of connection %s signed in to the account %s at %s. The account on file was %s, "+
		"which came from an import or an edit, and which the provider has never confirmed.", d.id, signedInTo, d.provider, d.onFile.ID)
	require := func(a connection.Account) string {
		return fmt.Sprintf("`keeper edit %s --account %s`", shellWord(d.id), shellWord(a.ID))
	}
	if refusal == nil {
		return r.AlertOnce("account-changed/"+d.id, now, records.Alert(now, records.OtherAccount, "A user reconnected with an account other than the imported one", facts,
			"The earlier grant no longer worked, so keeper accepted the sign-in, and the connection now has the new account.",
			"If the imported id was only your application's own, there is nothing to do. If the user chose the wrong account, run "+
				require(d.onFile)+" and send them a new link with `keeper link`."))
	}
	return r.AlertOnce("account-refused/"+d.id, now.Truncate(24*time.Hour), records.Alert(now, records.OtherAccount, "A user was refused for an account that may be right", facts,
		"keeper refused the sign-in, and the connection is as it was.",
		"If the account that they chose is the right one, run "+require(d.got)+" and ask them to follow their link again."))
}

// shellWord makes text safe to paste into a shell.
func shellWord(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
