package drift

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

// A Refresh is one refresh that was answered with a status of success.
type Refresh struct {
	Before, After *connection.Connection
	SentAt        time.Time
	Reading       connection.Reading
	Usable        bool               // keeper found tokens in the reply
	Checked       bool               // it only asked whether a token that cannot be traded now still works
	Account       connection.Account // as the reply named it, or else the user endpoint
	LookupError   string             // why the user endpoint did not
}

// Verify compares one refresh with what is expected, topic by topic.
func Verify(e Expected, r Refresh) []Finding {
	if r.Checked {
		return []Finding{{Topic: Tokens, Found: "none; the stored one works", Result: Unknown,
			Note: "This token cannot be traded for another now, so keeper only checked it."}, r.account()}
	}
	findings := []Finding{r.tokens(e), r.access(e)}
	if r.Before.Grant.HasRefreshToken() {
		findings = []Finding{r.tokens(e), r.rotation(e), r.access(e), r.idle(e), r.grant(e)}
	}
	if r.Usable {
		findings = append(findings, r.scopes(e))
	}
	if r.Usable && !r.Before.ClientCredentials() {
		findings = append(findings, r.account())
	}
	return findings
}

// unread is the first unread field that seems to hold something.
func (r Refresh) unread(meaning connection.Meaning) (field connection.UnreadField, ok bool) {
	i := slices.IndexFunc(r.Reading.Unread, func(f connection.UnreadField) bool { return f.Seems == meaning })
	if i < 0 {
		return field, false
	}
	return r.Reading.Unread[i], true
}

func passedOver(field connection.UnreadField) string {
	return fmt.Sprintf("keeper does not read %s, which seems to be %s.", field.Name, field.Seems)
}

// joined is a list of fields with more at its end, each once.
func joined(fields []string, more ...string) []string {
	return append(slices.DeleteFunc(slices.Clone(fields), func(name string) bool { return slices.Contains(more, name) }), more...)
}

func stated(s connection.Statement) string { return duration.Format(s.Life) + " (" + s.Field + ")" }

func (r Refresh) tokens(e Expected) Finding {
	f := Finding{Topic: Tokens, Found: "access and refresh", Result: Matches}
	if !r.Reading.HasAccess {
		f.Found, f.Result = "no access token", Differs
	} else if !r.Reading.HasRefresh {
		f.Found = "access only"
	}
	names := map[string]string{}
	maps.Copy(names, e.ReplyFields)
	if field, ok := r.unread(connection.MeansAccessToken); ok && !r.Reading.HasAccess {
		f, names["access_token"] = f.differs(passedOver(field)), field.Path
	}
	if field, ok := r.unread(connection.MeansRefreshToken); ok && !r.Reading.HasRefresh {
		note := passedOver(field) + " Mend this before other connections are refreshed: they could lose their grants."
		if field.New && r.After.Grant.RefreshToken != r.Before.Grant.RefreshToken {
			note = "No setting names " + field.Name + ", which seems to be the refresh token. keeper has kept it on that guess; name it to be sure."
		}
		f, names["refresh_token"] = f.differs(note), field.Path
	}
	if f.Note == "" {
		return f
	}
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(names)) {
		pairs = append(pairs, name+" = "+strconv.Quote(names[name]))
	}
	return f.differs("", "reply_fields = { "+strings.Join(pairs, ", ")+" }")
}

func (r Refresh) rotation(e Expected) Finding {
	rotated := r.After.Grant.RefreshToken != r.Before.Grant.RefreshToken
	if field, ok := r.unread(connection.MeansRefreshToken); ok && !r.Reading.HasRefresh {
		rotated = field.New
	} else if !r.Usable && !rotated {
		return Finding{Topic: Rotation, Found: "not shown", Expected: e.Rotation, Result: Unknown}
	}
	earlier := r.Before.Grant.Seen
	f := e.rotation(rotated || earlier.Rotated, !rotated || earlier.Kept)
	switch {
	case rotated && earlier.Kept:
		f.Found = "a new refresh token, but not every time"
	case rotated:
		f.Found = "a new refresh token"
	case earlier.Rotated:
		f.Found = "the same refresh token, but not every time"
	default:
		f.Found = "the same refresh token"
	}
	return f
}

func (r Refresh) access(e Expected) Finding {
	said := r.Reading.Access
	field, unread := r.unread(connection.MeansAccessLife)
	switch {
	case said.Life == 0 && unread:
		f := r.accessLife(e, field.Life)
		f.Found = stated(connection.Statement{Life: field.Life, Field: field.Name + ", unread"})
		return f.differs(passedOver(field), listLine("access_life_fields", joined(e.AccessFields, field.Path)))
	case said.Life == 0:
		return Finding{Topic: AccessLife, Found: "not stated", Expected: duration.Format(e.Access), Result: Unknown}
	case r.Usable && r.After.Grant.AccessToken == r.Before.Grant.AccessToken:
		return Finding{Topic: AccessLife, Found: stated(said), Expected: duration.Format(e.Access), Result: Unknown,
			Note: "The provider handed out the same access token again, so that is only the rest of its life."}
	}
	f := r.accessLife(e, said.Life)
	f.Found = stated(said)
	return f
}

// accessLife does not hold the client's own token against a lifetime that is set for people's.
func (r Refresh) accessLife(e Expected, life time.Duration) Finding {
	if r.Before.ClientCredentials() && e.ForPeople {
		return Finding{Topic: AccessLife, Expected: "any", Result: Unknown}
	}
	return e.access(life)
}

func (r Refresh) idle(e Expected) Finding {
	seen, unlabelled := r.After.Grant.Seen, r.Reading.Refresh
	f := Finding{Topic: IdleLife, Found: "not stated", Expected: orNone(e.Idle), Result: Unknown}
	said := cmp.Or(r.Reading.Idle, unlabelled)
	field, unread := r.unread(connection.MeansRefreshLife)
	switch {
	case said.Life == 0 && unread:
		f.Found = stated(connection.Statement{Life: field.Life, Field: field.Name + ", unread"})
		return f.differs(passedOver(field), listLine("refresh_life_fields", joined(e.RefreshFields, field.Path)))
	case said.Life == 0, said == unlabelled && seen.Ends && r.Reading.Grant.Life == 0:
		return f
	case seen.Idle > 0:
		f = e.idle(said.Life, seen.IdleStays)
	case said == unlabelled:
		f.Note = said.Field + " may be the idle lifetime or the grant's end. Verify again in a minute: an idle deadline will have moved on."
	}
	f.Found = stated(said)
	return f
}

func (r Refresh) grant(e Expected) Finding {
	g := &r.After.Grant
	said := r.Reading.Grant
	if said.Life == 0 && g.Seen.Ends {
		said = r.Reading.Refresh
	}
	compare := func(s connection.Statement) Finding {
		var whole time.Duration
		if !g.AuthorizedAt.IsZero() {
			whole = r.SentAt.Add(s.Life).Sub(g.AuthorizedAt)
		}
		f := e.grant(whole)
		if f.Found = "ends in " + duration.Words(s.Life) + " (" + s.Field + ")"; whole > 0 {
			f.Found = duration.Format(round(whole)) + ", " + f.Found
		}
		if f.Result == Differs && g.Imported {
			f.Note += " That counts from the imported authorized_at, so check that first."
		}
		return f
	}
	f := Finding{Topic: GrantLife, Found: "not stated", Expected: orNone(e.Grant), Result: Unknown}
	switch field, unread := r.unread(connection.MeansGrantLife); {
	case said.Life > 0 && r.Usable && !g.Seen.Ends:
		f.Found, f.Note = stated(said), "The refresh moved the grant's end on, so "+said.Field+" may be an idle lifetime."
	case said.Life > 0:
		return compare(said)
	case unread:
		f = compare(connection.Statement{Life: field.Life, Field: field.Name + ", unread"})
		return f.differs(passedOver(field), listLine("grant_life_fields", joined(e.GrantFields, field.Path)))
	case e.outlives(g):
		if f.Found = "works after " + duration.Words(r.SentAt.Sub(g.AuthorizedAt)); !g.Imported {
			return e.outlived(f)
		}
		// One doubtful date must not take away everyone's reminders.
		f.Note = "The grant has outlived max_lifetime, unless its imported authorized_at is wrong."
	}
	return f
}

func (r Refresh) scopes(e Expected) Finding {
	f := Finding{Topic: Scopes, Found: cmp.Or(strings.Join(r.Reading.Scopes, " "), "not stated"), Expected: cmp.Or(strings.Join(e.Scopes.Wanted, " "), "any"), Result: Matches}
	if len(r.Reading.Scopes) == 0 {
		f.Result = Unknown
	} else if missing := r.After.MissingScopes(e.Scopes); len(missing) > 0 {
		return f.differs("The grant lacks " + strings.Join(missing, " ") + ". Its user can add scopes by signing in again: `keeper link ID --send`.")
	}
	return f
}

func (r Refresh) account() Finding {
	onFile := r.Before.Account.ID
	f := Finding{Topic: Account, Found: "not named", Expected: cmp.Or(onFile, "any"), Result: Unknown}
	field, unread := r.unread(connection.MeansAccount)
	switch got := r.Account; {
	case got.ID == "" && r.LookupError != "":
		return f.differs("The user endpoint did not name the account: " + r.LookupError + ". Check userinfo_url, account_id and the scopes.")
	case got.ID == "" && unread && r.Before.AccountUnverified():
		f.Note = fmt.Sprintf("If %s names the account, %s makes keeper refuse a link that is completed with another.",
			field.Name, listLine("account_id", []string{"reply." + field.Name}))
	case got.ID != "":
		f.Found, f.Result = got.ID+" ("+cmp.Or(r.Reading.AccountFrom, "the user endpoint")+")", Matches
		if onFile != "" && !strings.EqualFold(onFile, got.ID) && !strings.EqualFold(onFile, got.Name) {
			if r.After.Account.ID == got.ID {
				return f.differs("The provider names another account than was on file, and keeper has taken its word.")
			}
			return f.differs("The provider names another account than is on file. If it is right, correct that with `keeper edit ID --account ACCOUNT`.")
		}
	}
	return f
}
