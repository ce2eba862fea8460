package records

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"keeper/internal/connection"
	"keeper/store"
)

// maxOthers is how many of a person's connections are compared. Past it, only the id is sure to differ.
const maxOthers = 200

// maxLabel leaves room on a mail's card for the id after a label.
const maxLabel = 60

// Label is what mail and pages call a connection: its label, else its account, and where that is
// nothing or is shared, what tells it from the person's others. account is its AccountTitle.
func (r *Records) Label(ctx context.Context, c *connection.Connection, account string) string {
	label := cmp.Or(c.Label, account)
	page, err := r.store.List(ctx, store.Filter{Email: c.Email, Provider: c.Provider, Limit: maxOthers})
	if label == "" && (err != nil || page.Next != "") {
		return c.ID
	}
	p := r.settings.Load().Providers[c.Provider]
	taken := func(label string) bool {
		return p != nil && slices.ContainsFunc(page.Connections, func(o *connection.Connection) bool {
			theirs := o.AccountTitle(p.ExpectedAccount(o.Params))
			return o.ID != c.ID && alike(label, cmp.Or(o.Label, theirs)) && alike(cmp.Or(account, label), cmp.Or(theirs, o.Label))
		})
	}
	switch {
	case label != "" && !taken(label):
		return label
	case c.Label != "":
		return connection.Brief(c.Label, maxLabel) + " (" + c.ID + ")"
	}
	if label = c.Distinction(page.Connections); label != "" && taken(label) {
		return c.ID
	}
	return label
}

// alike reports whether two names would read the same on a page.
func alike(a, b string) bool {
	shown := func(name string) string {
		return connection.Brief(strings.Join(strings.Fields(name), " "), connection.PageName)
	}
	return strings.EqualFold(shown(a), shown(b))
}
