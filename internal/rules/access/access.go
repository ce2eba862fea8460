// Package access owns the rules about what an API key may do, and to which connections.
// The rules are pure, and each refusal says what the key lacks.
package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// Action is a kind of request. No action includes another.
type Action string

// The actions.
const (
	Tokens  Action = "tokens"  // get and refresh access tokens
	Read    Action = "read"    // see connections and status, and sign in to the dashboard
	Write   Action = "write"   // make, change and remove connections, and get or send their links
	Admin   Action = "admin"   // act on a whole provider, or on the mail
	Metrics Action = "metrics" // read the Prometheus metrics
)

// Actions lists every action, in the order in which they are shown.
var Actions = []Action{Tokens, Read, Write, Admin, Metrics}

// Key is a caller, and what it may do. It does not change once it is in use.
type Key struct {
	Name   string
	Secret secret.Value
	Allow  []Action
	Limits
	// MailConnection is the id of the connection that keeper's own mail signs in with, if there is one.
	MailConnection string
}

// Unrestricted returns a key that may do everything.
func Unrestricted(name string, value secret.Value) *Key {
	return &Key{Name: name, Secret: value, Allow: Actions}
}

// Denial is why a key may not do something. It tells nothing of connections outside the key's limits.
type Denial struct{ Why string }

func (d *Denial) Error() string { return d.Why }

func (k *Key) deny(format string, args ...any) error {
	return &Denial{fmt.Sprintf("API key %q ", k.Name) + fmt.Sprintf(format, args...)}
}

// May reports whether the key allows an action at all.
func (k *Key) May(a Action) bool { return slices.Contains(k.Allow, a) }

// Allowed lists the key's actions, as "tokens, read".
func (k *Key) Allowed() string {
	names := make([]string, len(k.Allow))
	for i, a := range k.Allow {
		names[i] = string(a)
	}
	return strings.Join(names, ", ")
}

// Target is what a request names: one connection, a whole provider, or neither.
type Target struct{ ID, Provider string }

// Permit decides from the request alone. Whether a stored connection is within the key's limits is for Covers to say.
func (k *Key) Permit(a Action, t Target) error {
	switch {
	case !k.May(a):
		return k.deny("lacks %q, and allows only %s; add that to its allow under [[api_keys]], or use another key", a, k.Allowed())
	case t.ID != "" && t.ID == k.MailConnection && a != Read && !k.May(Admin):
		// Whoever can read the mailbox, or put another in its place, gets every user's link.
		return k.deny("lacks %q, which the connection that keeper's mail signs in with needs besides %q", Admin, a)
	case t.ID != "", a != Admin && a != Metrics, !k.Limited():
		return nil
	case t.Provider == "":
		return k.deny("is limited to %s, and this concerns all connections; use a key with no providers or id_prefix", k.Limits)
	case k.IDPrefix != "":
		return k.deny("is limited to %s, and this concerns all of a provider's connections; use a key with no id_prefix", k.Limits)
	}
	return k.PermitProvider(t.Provider)
}

// PermitProvider refuses a provider outside the key's limits, whether or not it is configured.
func (k *Key) PermitProvider(name string) error {
	if k.CoversProvider(name) {
		return nil
	}
	return k.deny("is limited to %s; name such a provider, or use another key", Limits{Providers: k.Providers})
}

// PermitPut decides whether the key may store a connection under an id, at a provider.
// taken says that the id is in use outside the key's limits.
func (k *Key) PermitPut(id, provider string, taken bool) error {
	switch err := k.Permit(Write, Target{ID: id}); {
	case err != nil:
		return err
	case !k.CoversID(id):
		return k.deny("is limited to %s; choose such an id, or use another key", Limits{IDPrefix: k.IDPrefix})
	case !k.CoversProvider(provider):
		return k.PermitProvider(provider)
	case taken:
		return k.deny("is limited to %s, and may not use this id; choose another", k.Limits)
	}
	return nil
}

// PermitEdit keeps a key that may not read a grant's tokens from having them sent elsewhere. A param
// can be part of the host that keeper refreshes at, and extra can hold the host that the application calls.
//
// It also keeps a key with an id prefix from the application's own token, which may reach every customer's account.
func (k *Key) PermitEdit(before, after *connection.Connection) error {
	if k.IDPrefix != "" && after.ClientCredentials() && (!before.ClientCredentials() || !maps.Equal(before.Params, after.Params)) {
		return k.deny("is limited to %s, and client credentials act for the whole application; "+
			"use a key with no id_prefix to make such a connection, or to change its params", k.Limits)
	}
	sameGrant := before.Authorized() && before.Generation == after.Generation
	if !sameGrant || k.May(Tokens) || maps.Equal(before.Params, after.Params) && maps.Equal(before.Grant.Extra, after.Grant.Extra) {
		return nil
	}
	return k.deny("lacks %q, which a change to the params or extra of an authorized connection needs, since they can say where its tokens are sent", Tokens)
}

// Limits chooses connections. The zero Limits covers all.
type Limits struct {
	Providers []string // empty: any
	IDPrefix  string
}

// Limited reports whether any connection could be outside the limits.
func (l Limits) Limited() bool { return len(l.Providers) > 0 || l.IDPrefix != "" }

// CoversID reports whether an id begins as it must.
func (l Limits) CoversID(id string) bool { return strings.HasPrefix(id, l.IDPrefix) }

// CoversProvider reports whether any connection of a provider could be within the limits.
func (l Limits) CoversProvider(name string) bool {
	return len(l.Providers) == 0 || slices.Contains(l.Providers, name)
}

// Covers reports whether a connection is within the limits. The provider of a damaged record is "",
// which only limits that name no provider cover.
func (l Limits) Covers(id, provider string) bool { return l.CoversID(id) && l.CoversProvider(provider) }

// String words the limits, as `provider class and ids that begin with "au-"`. It is empty for none.
func (l Limits) String() string {
	var parts []string
	if len(l.Providers) == 1 {
		parts = append(parts, "provider "+l.Providers[0])
	} else if len(l.Providers) > 1 {
		parts = append(parts, "providers "+strings.Join(l.Providers, ", "))
	}
	if l.IDPrefix != "" {
		parts = append(parts, fmt.Sprintf("ids that begin with %q", l.IDPrefix))
	}
	return strings.Join(parts, " and ")
}
