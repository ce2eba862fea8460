package alerts

import (
	"fmt"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
)

// Unconfigured tells of live connections whose provider has no section in the file at path.
func Unconfigured(provider string, live int, path string, now time.Time) Alert {
	return trouble(now, unconfigured, "Provider "+provider+" is gone from the configuration: its connections are not refreshed",
		fmt.Sprintf("%s has no [providers.%s] section. Live connections that belong to it: %d.", path, provider, live),
		"Their grants are kept, but lapse if that lasts. Their users are not mailed. This alert repeats daily.",
		UnconfiguredRemedy(provider),
	).daily("unconfigured/" + provider)
}

// UnconfiguredRemedy is what to do about such connections.
func UnconfiguredRemedy(provider string) string {
	return fmt.Sprintf("If the section was renamed, run `keeper move %s NEW-NAME`. "+
		"Otherwise put [providers.%[1]s] back, and reload.", provider)
}

// CredentialEnds tells, once for each stage, that the operator's own credential is ending. Its name has the date, so a
// corrected one starts afresh. While there is nobody to mail it has another, since the mail is still owed.
func CredentialEnds(p *blame.Provider, w *blame.Warning, mailed bool, now time.Time) Alert {
	name := "expiry/" + p.Name + "/" + p.Expiry.At.Format(time.RFC3339)
	if !mailed {
		name += "/logged"
	}
	return trouble(now, credentialEnds, w.Headline,
		w.Headline+". "+w.Effect,
		w.Remedy,
		"keeper tells you 30, 14, 7 and 1 days before the date, and once it has passed.",
	).once(name, p.Expiry.Stage(now))
}

// Unrecognised shows a reply that has got a user mailed, and that a rule could have named a day sooner.
func Unrecognised(c *connection.Connection, now time.Time) Alert {
	return trouble(now, failing, "Provider "+c.Provider+" refuses a grant in words that keeper does not know",
		fmt.Sprintf("Connection %s has been refused for %s with: %s", c.ID, duration.Words(now.Sub(c.RefusedSince())), c.Trouble.Last),
		"keeper has taken its grant for dead, and mailed its user a link. This alert is sent at most daily.",
		fmt.Sprintf("If that reply does mean a dead grant, add an `errors` rule for it to [providers.%s], and users will hear within minutes. "+
			"If it does not, add one with means = \"temporary\".", c.Provider),
	).daily("unrecognised/" + c.Provider)
}

// Barred tells of a connection that keeper will not refresh until the operator mends it.
func Barred(c *connection.Connection, now time.Time) Alert {
	return trouble(now, badParam, "A connection at "+c.Provider+" is not refreshed: it does not fit the configuration",
		fmt.Sprintf("For connection %s, %s.", c.ID, c.Trouble.Last),
		"Its grant is kept, but lapses if this lasts. Its user is not mailed about it. This alert repeats daily.",
		fmt.Sprintf("Correct the pattern in [providers.%s] and reload, or give a param that is missing with `keeper edit ID --param NAME=VALUE`. "+
			"`keeper list --provider %[1]s --status failing` shows whether there are others.", c.Provider),
	).daily("barred/" + c.Provider)
}

// ClientRefused tells the operator, who stands in for its person, of a connection that uses the client credentials grant.
func ClientRefused(c *connection.Connection, now time.Time) Alert {
	t := c.Trouble
	return trouble(now, clientRefused, "Provider "+c.Provider+" refuses the client credentials grant",
		fmt.Sprintf("Connection %s has been refused for %s with: %s", c.ID, duration.Words(t.LastAt.Sub(t.Since)), t.Last),
		"It has no person, so only you are told. keeper keeps trying, and serves its token while that is valid. This alert repeats daily.",
		fmt.Sprintf("Check that the provider allows this client that grant, and the scopes in [providers.%s]. "+
			"`keeper list --provider %[1]s --status failing` shows whether there are others.", c.Provider),
	).daily("client-refused/" + c.Provider)
}

// SignInFailed tells of an error that only the operator can mend, with the preset's advice.
func SignInFailed(c *connection.Connection, f *connection.Failure, advice string, now time.Time) Alert {
	return trouble(now, signInFails, fmt.Sprintf("A sign-in at %s failed with %s", c.Provider, f.Code),
		fmt.Sprintf("The user of connection %s followed their link, and %s. "+
			"They probably cannot mend that, and others may meet it too.", c.ID, f.Message),
		fmt.Sprintf("This concerns [providers.%s]. %s", c.Provider, advice),
		"The link still works. Once it is mended, ask the user to try again, or mail them with `keeper link --send`. "+
			"This alert is sent at most daily.",
	).daily("sign-in/" + c.Provider + "/" + f.Code)
}
