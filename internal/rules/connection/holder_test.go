package connection

import (
	"testing"
	"time"
)

func TestWhichConnectionGetsAnAccountsOnlyGrant(t *testing.T) {
	live := func(id string, worked time.Duration) *Connection {
		return &Connection{ID: id, Status: Active, Grant: Grant{RefreshToken: "R1", IssuedAt: start.Add(worked)}}
	}
	dead := func(id string) *Connection {
		c := live(id, day)
		c.Status = NeedsReauth
		return c
	}
	for name, c := range map[string]struct {
		all  []*Connection
		want string
	}{
		"nobody has the account":      {nil, "own"},
		"one only names it":           {[]*Connection{{ID: "b", Account: Account{ID: "u-1"}}}, "own"},
		"an edit gave it to one":      {[]*Connection{{ID: "b", AccountFrom: saidByOperator, Grant: live("b", 0).Grant}}, "own"},
		"a new import has it":         {[]*Connection{{ID: "b", Grant: Grant{RefreshToken: "R1", Imported: true}}}, "b"},
		"an import that never worked": {[]*Connection{{ID: "b", Status: NeedsReauth, Grant: Grant{RefreshToken: "R1", Imported: true}}}, "own"},
		"one with no person has it":   {[]*Connection{{ID: "b", Imported: byClient, Grant: live("b", 0).Grant}}, "own"},
		"only a dead one has":         {[]*Connection{dead("b")}, "b"},
		"own is dead, and one lives":  {[]*Connection{dead("own"), live("b", 0)}, "b"},
		"both are dead":               {[]*Connection{dead("b"), dead("own")}, "own"},
		"the other worked last":       {[]*Connection{live("own", 0), live("b", time.Hour)}, "b"},
		"nothing tells the two apart": {[]*Connection{live("b", 0), live("own", 0)}, "own"},
	} {
		if got := Holder(&Connection{ID: "own"}, c.all).ID; got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestWhatALoginHintMayTell(t *testing.T) {
	for name, c := range map[string]struct {
		from         accountSource
		name, second string
		want         Account
	}{
		"the person's own link":          {saidByProvider, "jo@example.com", "", Account{"u-1", "jo@example.com"}},
		"the second person's":            {saidByProvider, "jo@example.com", "digest", Account{ID: "u-1"}},
		"theirs, for their own account":  {saidByProvider, "Backup@example.com", "digest", Account{"u-1", "Backup@example.com"}},
		"theirs, and it is no address":   {saidByProvider, "jo", "digest", Account{"u-1", "jo"}},
		"only an import named it":        {saidByImport, "", "", Account{}},
		"only the operator has named it": {saidByOperator, "", "", Account{}},
	} {
		conn := Connection{Email: "accounts@example.com", Profile: Profile{BackupEmail: "backup@example.com"}, Account: Account{"u-1", c.name}, AccountFrom: c.from}
		if got := conn.LoginHint(c.second); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
