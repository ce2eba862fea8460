package alerts

import (
	"fmt"
	"time"

	"keeper/internal/rules/connection"
)

// OfOneConnection begins the name of each alert that is named after a connection. All are daily, so their names
// can be forgotten the day after.
const OfOneConnection = "account-"

// RefreshNamedOther tells that a provider's refreshes name another account than a connection's.
func RefreshNamedOther(c *connection.Connection, now time.Time) Alert {
	return trouble(now, refreshAccount, "A refresh at "+c.Provider+" named another account",
		fmt.Sprintf("Connection %s is for the account %s, but its last refresh named %s. Its tokens may now reach someone else's data.",
			c.ID, c.Account.ID, c.OtherAccount()),
		"keeper has kept the tokens, and serves them. It has not changed the account, and has mailed no user. "+
			"`keeper list` marks every such connection. This alert is sent at most daily.",
		"If the provider has only changed its ids, or you have changed `account_id`, accept the new one with `keeper edit ID --account ACCOUNT`. "+
			"Otherwise have the user sign in again, with `keeper link ID --send`.",
	).daily("other-account/" + c.Provider)
}

// An AccountDoubt is a sign-in to another account than the one on file, which the provider never confirmed.
// Only the operator can say which is right.
type AccountDoubt struct {
	ID, Provider string
	OnFile, Got  connection.Account
}

// Accepted tells of such a sign-in that has replaced the grant.
func (d AccountDoubt) Accepted(now time.Time) Alert {
	return trouble(now, otherAccount, "A user reconnected with an account other than the imported one",
		d.facts(),
		"The earlier grant no longer worked, so keeper accepted the sign-in, and the connection now has the new account.",
		"If the imported id was only your application's own, there is nothing to do. If the user chose the wrong account, run "+
			d.require(d.OnFile)+" and send them a new link with `keeper link`.")
}

// Refused tells of one that has not.
func (d AccountDoubt) Refused(now time.Time) Alert {
	return trouble(now, otherAccount, "A user was refused for an account that may be right",
		d.facts(),
		"keeper refused the sign-in, and the connection is as it was.",
		"If the account that they chose is the right one, run "+d.require(d.Got)+" and ask them to follow their link again.",
	).daily(OfOneConnection + "refused/" + d.ID)
}

func (d AccountDoubt) facts() string {
	signedInTo := d.Got.ID
	if d.Got.Name != "" {
		signedInTo += " (" + d.Got.Name + ")"
	}
	return fmt.Sprintf("The user of connection %s signed in to the account %s at %s. The account on file was %s, "+
		"which came from an import or an edit, and which the provider has never confirmed.", d.ID, signedInTo, d.Provider, d.OnFile.ID)
}

func (d AccountDoubt) require(a connection.Account) string {
	return fmt.Sprintf("`keeper edit %s --account %s`", shellWord(d.ID), shellWord(a.ID))
}

// AccountTaken tells that own's user signed in to the account which another connection holds.
func AccountTaken(own *connection.Connection, holder string, account connection.Account, now time.Time) Alert {
	return trouble(now, otherAccount, "Two connections want one account at "+own.Provider,
		fmt.Sprintf("The user of connection %s signed in to the account %s, which connection %s has. "+
			"The provider keeps only one grant for each account, so both cannot work.", own.ID, account.ID, holder),
		fmt.Sprintf("keeper gave the new grant to %s, which works. %s is as it was, and its page asked the user for another account.",
			holder, own.ID),
		fmt.Sprintf("If both are meant for that account, have your application use %s for both, and run `keeper remove %s`.",
			holder, shellWord(own.ID)),
	).daily(OfOneConnection + "taken/" + own.ID)
}
