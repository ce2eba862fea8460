package connection

import (
	"errors"
	"strings"
	"testing"
)

func wanting(scopes string) Policy {
	p := policy
	p.Scopes = Scopes{Wanted: strings.Fields(scopes), Others: []string{"target:"}, Includes: map[string][]string{"user": {"user:email"}}}
	return p
}

func TestWhichScopesAreMissing(t *testing.T) {
	const google = "https://www.googleapis.com/auth/"
	for name, c := range map[string]struct {
		asked, granted, added string
		imported              bool
		want                  string
	}{
		"all were granted":           {"a b", "b a", "", false, ""},
		"one was unticked":           {"a b", "a openid profile target:b/X", "", false, "b"},
		"one was added since":        {"a", "a extra", "b", false, "b"},
		"the reply lists none":       {"a", "", "b", false, ""},
		"it leaves out the protocol": {"a openid offline_access api://x/.default", "a", "", false, ""},
		"Google's long names":        {"email " + google + "drive.readonly", google + "userinfo.email " + google + "drive", "", false, ""},
		"Microsoft's short ones":     {"https://graph.microsoft.com/mail.read", "Mail.Read", "", false, ""},
		"a longer name":              {"Mail.Read Mail.ReadWrite Mail.Read.Shared", "Mail.Read", "", false, "Mail.ReadWrite Mail.Read.Shared"},
		"one that another includes":  {"user user:email", "user", "", false, ""},
		"a longer one added since":   {"orders", "orders", "orders:write", false, "orders:write"},
		"a longer one unticked":      {"m:read m:read:admin", "m:read", "", false, "m:read:admin"},
		"names of its own":           {"read", "READ_ONLY", "", false, ""},
		"those, and one added since": {"read", "READ_ONLY", "write", false, "write"},
		"an import that lacks one":   {"a b", "a", "", true, "b"},
		"an import in other words":   {"read", "READ_ONLY", "", true, ""},
	} {
		conn := authorized(t, "a", wanting(c.asked), Tokens{Scopes: strings.Fields(c.granted)})
		if c.imported {
			conn.Grant.Imported, conn.Grant.Respelled = true, nil
		}
		if got := strings.Join(conn.MissingScopes(wanting(c.asked+" "+c.added).Scopes), " "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestWhichRenewalDisplacesAGrant(t *testing.T) {
	p := wanting("a b")
	imported := func(c *Connection) { c.Grant.Imported, c.Grant.Respelled = true, nil }
	for name, c := range map[string]struct {
		had, got string
		then     func(*Connection)
		dropped  string
	}{
		"the same":                  {"a b", "a b", nil, ""},
		"one dropped":               {"a b", "a", nil, "b"},
		"all dropped":               {"a b", "openid", nil, "a b"},
		"one dropped, extras stay":  {"a b extra", "a extra", nil, "b"},
		"one swapped for the other": {"a", "b", nil, "a"},
		"no worse than before":      {"a", "a", nil, ""},
		"the reply lists none":      {"a b", "", nil, ""},
		"the old ones are unknown":  {"", "a", nil, "b"},
		"a stranger in its place":   {"a b", "a basic", nil, "b"},
		"strangers in place of all": {"a b", "basic other", nil, "a b"},
		"an import with no list":    {"", "a", imported, "b"},
		"that import, respelled":    {"", "a BEE", imported, ""},
		"that import, once dead":    {"", "a", func(c *Connection) { imported(c); c.Status = NeedsReauth }, ""},
		"an import and a stranger":  {"a b", "a basic", imported, "b"},
		"an import in our words":    {"a b", "AY BEE", imported, ""},
		"an import in one word":     {"ALL", "ALL", imported, ""},
		"an import in other words":  {"AY BEE", "AY", imported, "a b"},
		"respelled both times":      {"a BEE", "a BEE", nil, ""},
		"a respelled one dropped":   {"a BEE", "a", nil, "b"},
		"the old grant is dead":     {"a b", "a", func(c *Connection) { c.Status = NeedsReauth }, ""},
		"it is being refused":       {"a b", "a", func(c *Connection) { refuse(c, start) }, ""},
	} {
		conn := authorized(t, "a", p, Tokens{Scopes: strings.Fields(c.had)})
		if c.then != nil {
			c.then(conn)
		}
		err := conn.Authorize(p, Tokens{AccessToken: "A2", RefreshToken: "R2", Scopes: strings.Fields(c.got)}, "", 2, start.Add(day))
		_, refused := errors.AsType[*ScopeError](err)
		if refused != (c.dropped != "") || refused != (conn.Grant.RefreshToken == "R1") || refused && !strings.HasSuffix(err.Error(), ": "+c.dropped) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAScopeDoesNotStandInForALongerOne(t *testing.T) {
	p := wanting("meeting:read meeting:read:admin")
	conn := authorized(t, "a", p, Tokens{Scopes: p.Scopes.Wanted})
	err := conn.Authorize(p, Tokens{AccessToken: "A2", RefreshToken: "R2", Scopes: []string{"meeting:read"}}, "", 2, start.Add(day))
	if _, refused := errors.AsType[*ScopeError](err); !refused {
		t.Errorf("got %v", err)
	}
}
