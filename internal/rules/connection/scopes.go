package connection

import (
	"slices"
	"strings"
	"time"
)

// Scopes is what a provider's sign-ins ask for.
type Scopes struct {
	Wanted []string // those that the operator configured
	Others []string // how the rest begin: those that keeper adds, or makes from a connection's params
	// Includes has the scopes that a reply leaves out when it lists a wider one. Names alone do not
	// show that: orders:write may be more than orders, and meeting:read:admin more than meeting:read.
	Includes map[string][]string
}

// ScopeError is a new grant that does not replace the old, because the old one works and has scopes that the new one lacks.
type ScopeError struct{ Dropped []string }

func (e *ScopeError) Error() string {
	return "the new grant lacks scopes that the working one has: " + strings.Join(e.Dropped, " ")
}

// plainScope undoes the usual respellings: https://graph.microsoft.com/Mail.Read is mail.read, and Google's userinfo.email is email.
func plainScope(scope string) string {
	scope = strings.ToLower(strings.TrimRight(scope, "/"))
	if strings.Contains(scope, "://") {
		scope = scope[strings.LastIndex(scope, "/")+1:]
	}
	return strings.TrimPrefix(scope, "userinfo.")
}

// covers reports whether one scope is another, or is known to include it, as drive does drive.readonly.
func (s Scopes) covers(granted, wanted string) bool {
	if slices.Contains(s.Includes[granted], wanted) {
		return true
	}
	granted, wanted = plainScope(granted), plainScope(wanted)
	rest, ok := strings.CutPrefix(wanted, granted)
	return ok && slices.Contains([]string{"", ".read", ".readonly", ":read", ":readonly"}, rest)
}

// without returns the scopes that are not among others.
func without(scopes, others []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return slices.Contains(others, scope) })
}

// unlisted scopes shape the sign-in, and replies often leave them out.
var unlisted = []string{"openid", "offline_access", "offline", "offline.access", "refresh_token", ".default"}

// absent returns the wanted scopes that a list does not cover.
func (s Scopes) absent(granted []string) []string {
	return slices.DeleteFunc(slices.Clone(s.Wanted), func(wanted string) bool {
		return slices.Contains(unlisted, plainScope(wanted)) || slices.ContainsFunc(granted, func(g string) bool { return s.covers(g, wanted) })
	})
}

// strangers returns the granted scopes that nothing explains, and that may be wanted ones under other names.
func (s Scopes) strangers(granted []string) []string {
	return slices.DeleteFunc(slices.Clone(granted), func(g string) bool {
		plain := plainScope(g)
		return slices.Contains(unlisted, plain) || plain == "profile" || plain == "email" ||
			slices.ContainsFunc(s.Wanted, func(wanted string) bool { return s.covers(g, wanted) }) ||
			slices.ContainsFunc(s.Others, func(other string) bool { return strings.HasPrefix(g, other) })
	})
}

// MissingScopes returns the configured scopes that the grant is known to lack.
func (c *Connection) MissingScopes(s Scopes) []string {
	g := &c.Grant
	absent := s.absent(slices.Concat(g.Scopes, g.Respelled))
	// No sign-in showed how the provider spells an import's scopes, so a list that has nothing in common with ours says nothing.
	foreign := g.Imported && len(absent) == len(s.absent(nil)) && len(s.strangers(g.Scopes)) > 0
	if len(g.Scopes) == 0 || foreign || len(absent) == 0 {
		return nil
	}
	return absent
}

// judgeScopes looks at a new grant's scopes. It returns the wanted ones that it seems to have under
// other names, or a *ScopeError. ended says that the new grant has ended the old.
func (c *Connection) judgeScopes(s Scopes, granted []string, ended bool, now time.Time) (respelled []string, err error) {
	old, absent, strangers := &c.Grant, s.absent(granted), s.strangers(granted)
	if len(granted) == 0 || len(absent) == 0 {
		return nil, nil
	}
	if len(old.Respelled) == 0 && len(s.absent(old.Scopes)) < len(s.absent(nil)) {
		// What came beside our own names last time is an extra, not a respelling.
		strangers = without(strangers, old.Scopes)
	}
	// A scope that the old grant lists under our name has no other. But an import's list may have been
	// copied from the configuration, so it proves nothing about a reply that uses none of our names.
	unknown := absent
	if !old.Imported || len(absent) < len(s.absent(nil)) {
		unknown = without(absent, without(absent, s.absent(old.Scopes)))
	}
	if len(unknown) > 0 && len(strangers) >= len(unknown) {
		respelled = unknown
	}
	// The old grant has all that it is not known to lack, unless the new one repeats its whole list.
	dropped := without(absent, slices.Concat(respelled, c.MissingScopes(s)))
	repeats := len(old.Scopes) > 0 && len(without(old.Scopes, granted)) == 0
	works := !ended && c.Authorized() && c.Status != NeedsReauth && !c.Refused() && !c.Lapsed(now)
	if len(dropped) > 0 && !repeats && works {
		return nil, &ScopeError{dropped}
	}
	return respelled, nil
}
