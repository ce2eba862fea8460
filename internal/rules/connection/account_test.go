package connection

import (
	"errors"
	"slices"
	"testing"

	"keeper/internal/base/secret"
)

func importedAs(token secret.Value, account string) act {
	f := row(token)
	f.Account = &account
	return applied(f)
}

func pinnedTo(account string) act { return importedAs("", account) }

func confirmedAs(a Account) act { return answered(Tokens{AccessToken: "A", Account: a}) }

func TestWhoMaySignIn(t *testing.T) {
	ann, seven := Account{ID: "sub-1", Name: "ann@example.com"}, importedAs("old", "7")
	for name, c := range map[string]struct {
		before          []act
		accepted, doubt bool
	}{
		"no account on file":          {[]act{handedIn("old")}, true, false},
		"the imported account":        {[]act{importedAs("old", "sub-1")}, true, false},
		"imported by its name":        {[]act{importedAs("old", "Ann@example.com")}, true, false},
		"unconfirmed, and dead":       {[]act{seven, died}, true, true},
		"unconfirmed, and refused":    {[]act{seven, refusedOnce}, true, true},
		"unconfirmed, and working":    {[]act{seven, rotatedTo("r")}, false, true},
		"confirmed, and dead":         {[]act{seven, confirmedAs(Account{ID: "7"}), died}, false, false},
		"confirmed, imported again":   {[]act{seven, confirmedAs(Account{ID: "7"}), seven, pinnedTo("7"), died}, false, false},
		"insisted on by the operator": {[]act{seven, pinnedTo("7"), seven, died}, false, true},
		"pinned before the first use": {[]act{pinnedTo("7")}, false, true},
		"earlier release, imported":   {[]act{seven, died, storedEarlier}, true, true},
		"earlier release, named":      {[]act{seven, confirmedAs(Account{ID: "7", Name: "Bo"}), died, storedEarlier}, false, false},
		"earlier release, signed in":  {[]act{handedIn(""), signedIn(Tokens{RefreshToken: "r", Account: Account{ID: "7"}}), died, storedEarlier}, false, false},
		"earlier release, pending":    {[]act{pinnedTo("7"), storedEarlier}, false, true},
	} {
		t.Run(name, func(t *testing.T) {
			got := lived(t, c.before...)
			doubt := got.AccountInDoubt(ann)
			err := got.Authorize(policy, Tokens{RefreshToken: "new", Account: ann}, "", 99, start)
			if doubt != c.doubt || errors.Is(err, ErrWrongAccount) == c.accepted {
				t.Errorf("in doubt: %t; %v", doubt, err)
			}
			if (got.Account == ann) != c.accepted || (got.Grant.RefreshToken == "new") != c.accepted {
				t.Errorf("the account is %v", got.Account)
			}
			if noted := slices.ContainsFunc(got.History, func(e Event) bool { return e.Type == "account_changed" }); noted != (c.accepted && c.doubt) {
				t.Errorf("history: %v", got.History)
			}
		})
	}
}

func TestTheAccountThatParamsNameIsRequiredEvenOfADeadImport(t *testing.T) {
	c := lived(t, importedAs("old", "7"), died)
	if err := c.Authorize(policy, Tokens{RefreshToken: "new", Account: Account{ID: "other"}}, "B1", 9, start); !errors.Is(err, ErrWrongAccount) {
		t.Errorf("got %v", err)
	}
}

func TestWhoseWordSetsTheAccount(t *testing.T) {
	ann := Account{ID: "sub-1", Name: "Ann"}
	for name, c := range map[string]struct {
		acts       []act
		want       Account
		unverified bool
	}{
		"a corrected file":           {[]act{importedAs("old", "7"), importedAs("old", "8")}, Account{ID: "8"}, true},
		"the provider over a file":   {[]act{importedAs("old", "7"), confirmedAs(ann), importedAs("old", "7")}, ann, false},
		"a reply with no name":       {[]act{handedIn("old"), confirmedAs(ann), confirmedAs(Account{ID: "sub-1"})}, ann, false},
		"new tokens and their owner": {[]act{handedIn("old"), confirmedAs(ann), importedAs("new", "8")}, Account{ID: "8"}, true},
		"the operator":               {[]act{handedIn("old"), confirmedAs(ann), pinnedTo("8")}, Account{ID: "8"}, false},
		"cleared":                    {[]act{handedIn("old"), confirmedAs(ann), pinnedTo("")}, Account{}, true},
	} {
		if got := lived(t, c.acts...); got.Account != c.want || got.AccountUnverified() != c.unverified {
			t.Errorf("%s: %v, unverified: %t", name, got.Account, got.AccountUnverified())
		}
	}
}
