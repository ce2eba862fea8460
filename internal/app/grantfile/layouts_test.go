package grantfile

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"keeper/internal/rules/connection"
)

func program(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/programs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

var ann = Row{ID: "7", Fields: connection.Fields{
	Provider: "google", Email: "ann@example.com", Account: new("sub-70012"),
	RefreshToken: "rt-Aa1", AccessToken: "at-Aa1", AccessExpiresAt: utc("2026-03-25T14:30:00Z"),
}}

func TestTheTablesOfOtherProgramsReadAsTheyAre(t *testing.T) {
	books := Row{ID: "7", Fields: connection.Fields{
		Provider: "books", Email: "ann@example.com", RefreshToken: "rt-Aa1", Extra: map[string]string{"realm_id": "9130357992222226"},
	}}
	for file, c := range map[string]struct {
		want  Row
		notes []string
	}{
		"allauth.csv":            {ann, []string{"django-allauth", "Passed over: 1 row (line 3), with no token", "Ignored: account_id, app_id."}},
		"allauth-renamed.csv":    {ann, []string{"django-allauth"}},
		"authjs.csv":             {ann, []string{"Auth.js", "with no token", "id_token"}},
		"socialite-accounts.csv": {ann, []string{"Laravel Socialite", "1 row (line 3), marked as deleted"}},
		"socialite-prefixed.csv": {ann, []string{"Laravel Socialite"}},
		"socialite-users.csv":    {ann, []string{"Laravel Socialite", "with no token"}},
		"nango-table.csv":        {books, []string{"Nango", "marked as deleted", "connection_config.realmId as extra.realm_id"}},
		"nango-api.json":         {books, []string{"looks like a token: connection_config.oauth_client_secret_override"}},
	} {
		t.Run(file, func(t *testing.T) {
			notes := wantRows(t, program(t, file), Options{}, c.want)
			for _, want := range c.notes {
				if !strings.Contains(notes, want) || strings.Contains(notes, "SECRET") {
					t.Errorf("want %q and no secret in:\n%s", want, notes)
				}
			}
		})
	}
}

func TestAnAuthJSTableWithNoIDIsKeyedAsAuthJSKeysIt(t *testing.T) {
	text, want := strings.Replace(program(t, "authjs.csv"), "id,", "position,", 1), ann
	want.ID = "google:sub-70012"
	wantRows(t, text, Options{}, want)
	want.ID = "3"
	wantRows(t, text, Options{Map: []string{"userId=id"}}, want)
}

func TestProviderChoosesAmongTheTokensOfAUsersTable(t *testing.T) {
	text := "id,email,zoom_id,zoom_refresh_token,p_id,p_refresh_token\na,a@example.com,1,other,,rt\nb,b@example.com,2,another,,\n"
	wantRows(t, text, Options{Provider: "p"}, plain)
}

func TestANangoTokenThatNeverExpiresNeedsNoRefreshToken(t *testing.T) {
	want := plain
	want.RefreshToken, want.AccessToken = "", "at"
	text := `{"connection_id":"a","provider_config_key":"p","email":"a@example.com","credentials":{"type":"OAUTH2","access_token":"at"}}`
	if notes := wantRows(t, text, Options{}, want); !strings.Contains(notes, "refresh_token=true") {
		t.Errorf("notes: %s", notes)
	}
}

func TestMapSaysWhatAColumnHolds(t *testing.T) {
	for name, c := range map[string]struct {
		text  string
		flags []string
	}{
		"foreign headings": {"Kunden\nKunde;Dienst;Post Adresse;Schlüssel\na;p;a@example.com;rt", []string{"kunde=id", "Dienst=provider", "Post Adresse=email", "Schlüssel=refresh_token"}},
		"over a known one": {headings + ",user\n9,p,a@example.com,rt,a", []string{"user=id"}},
		"by number":        {headings + ",id\na,p,a@example.com,rt,9", []string{"5=ignore"}},
		"a bare token":     {"id,provider,email,token\na,p,a@example.com,rt", []string{"token=refresh_token"}},
		"an object":        {"id,provider,email,blob\n" + `a,p,a@example.com,"{""refresh_token"":""rt""}"`, []string{"blob=token"}},
		"inside an object": {"id,provider,refresh_token,extra_data\n" + `a,p,rt,"{""email"":""a@example.com""}"`, []string{"extra_data.email=email"}},
		"in JSON":          {`[{"who":"a","provider":"p","email":"a@example.com","rt":"rt","team_id":"4"}]`, []string{"who=id", "rt=refresh_token", "team_id=ignore"}},
	} {
		t.Run(name, func(t *testing.T) { wantRows(t, c.text, Options{Map: c.flags}, plain) })
	}
	want := plain
	want.Params, want.Extra = map[string]string{"business": "B1"}, map[string]string{"siteId": "S"}
	wantRows(t, headings+",code,site\na,p,a@example.com,rt,B1,S", Options{Map: []string{"code=param.business", "site=extra.siteId"}}, want)
}

func TestAMapThatCannotApplyIsRefused(t *testing.T) {
	for _, c := range [][3]string{
		{start + "rt", "refresh_token", "is not COLUMN=FIELD"},
		{start + "rt", "id=key", "no such field; use one of access_expires_at,"},
		{start + "rt", "id=name id=account", "repeats"},
		{start + "rt", "id=name email=name", "repeats"},
		{start + "rt", "tokn=access_token", `names the column "tokn", and the file has none`},
		{start + "rt", "9=ignore", `names the column "9"`},
		{shapes["single object"], "tokn=access_token", `names the column "tokn"`},
	} {
		if _, errs, _ := read(c[0], Options{Map: strings.Fields(c[1])}); !strings.Contains(fmt.Sprint(errs), c[2]) {
			t.Errorf("--map %s: got %v, want %s", c[1], errs, c[2])
		}
	}
}

func TestAValueThatLooksLikeATokenIsNeverDroppedInSilence(t *testing.T) {
	for _, c := range [][3]string{
		{"renewal_secret", "SECRET", "renewal_secret"},
		{"notes", "SECRET0123456789abcdefgh", "notes"},
		{"extra_data", `"{""auth"":{""refresh_token"":""SECRET""}}"`, "extra_data.auth.refresh_token"},
		{"SECRETx9Zq7", "SECRET0123456789abcdefgh", "6"},
	} {
		table := func(refresh string) string {
			return headings + ",access_token," + c[0] + "\na,p,a@example.com," + refresh + ",at," + c[1]
		}
		_, errs, _ := read(table(""), Options{})
		if said := fmt.Sprint(errs); !strings.Contains(said, "give --map "+c[2]+"=refresh_token if it is") || strings.Contains(said, "SECRET") {
			t.Errorf("with no refresh token: %s", said)
		}
		if rows, _, _ := read(table(""), Options{Map: []string{c[2] + "=refresh_token"}}); len(rows) != 1 || !strings.HasPrefix(rows[0].RefreshToken.Reveal(), "SECRET") {
			t.Errorf("%s, as advised: %s", c[2], show(rows))
		}
		if rows, errs, _ := read(table(""), Options{Map: []string{c[2] + "=ignore"}}); len(rows) != 1 || rows[0].RefreshToken != "" {
			t.Errorf("%s, ignored: %v", c[2], errs)
		}
		rows, _, notes := read(table("rt"), Options{})
		if _, after, _ := strings.Cut(notes, "looks like a token: "); len(rows) != 1 || !strings.Contains(after, c[2]) || strings.Contains(notes, "SECRET") {
			t.Errorf("beside a refresh token: %s", notes)
		}
	}
}

func TestOrdinaryValuesAreNotTakenForTokens(t *testing.T) {
	text := "id,provider,email,access_token,user_id,last_refreshed,token_url,refreshable,notes\n" +
		"a,p,a@example.com,at,0b0e6f4e-8a3c-4d51-9d0a-5d2f6c1b7e90,2026-03-25T14:30:00.000Z,https://example.com/t,false,called on 25 March 2026 at 9"
	if rows, errs, _ := read(text, Options{}); len(rows) != 1 {
		t.Error(errs)
	}
}

func TestTenantIDsAreServedInExtra(t *testing.T) {
	text := `{"id":"a",` + object + `,"Realm ID":123,"instanceUrl":"https://a.example.com","shop":null,"extra":{"hub_id":"5"},` +
		`"metadata":{"tenantId":"T","hub_id":"4","team":{"id":"T1","name":"Sales"}}}`
	rows, errs, _ := read(text, Options{})
	want := map[string]string{"realm_id": "123", "instance_url": "https://a.example.com", "hub_id": "5", "tenant_id": "T", "team_id": "T1"}
	if len(rows) != 1 || !maps.Equal(rows[0].Extra, want) {
		t.Errorf("%v %s", errs, show(rows))
	}
}

func TestColumnsSayHowEachWasUnderstood(t *testing.T) {
	f, err := Open(strings.NewReader("id,token,token_secret,account_id,provider,contact,email,realmId,SECRETx9Zq7\n"), Options{Map: []string{"contact=email"}})
	if err != nil {
		t.Fatal(err)
	}
	want := []Column{
		{"id", "id", ""}, {"token", "access_token", "as in django-allauth"}, {"token_secret", "refresh_token", "as in django-allauth"},
		{"account_id", "", "django-allauth's row number, not the provider's account"}, {"provider", "provider", ""},
		{"contact", "email", "--map"}, {"email", "", "--map gives email to another column"},
		{"realmId", "extra.realm_id", "it looks like a tenant id"}, {"column 9", "", ""},
	}
	if got := f.Columns(); !slices.Equal(got, want) {
		t.Errorf(" got %q\nwant %q", got, want)
	}
}
