package records

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"keeper/internal/base/phrase"
	"keeper/internal/rules/connection"
	"keeper/store"
)

// maxOthers is how many of a person's connections at one provider are compared. Past it, only the id is sure to differ.
const maxOthers = 200

// maxLabel leaves room on a mail's card for the id after a label.
const maxLabel = 60

// Label is what mail and pages call a connection: its label, else its account, and where that is
// nothing or is shared, what tells it from the person's others. account is its AccountTitle.
func (r *Records) Label(ctx context.Context, c *connection.Connection, account string) string {
	withID := func(label string) string { return phrase.Brief(label, maxLabel) + " (" + c.ID + ")" }
	others, accounts, complete := r.lookalikes(ctx, c)
	taken := func(label string) bool {
		return slices.ContainsFunc(others, func(o *connection.Connection) bool {
			theirs := accounts[o.ID]
			return phrase.Alike(label, cmp.Or(o.Label, theirs)) && phrase.Alike(cmp.Or(account, label), cmp.Or(theirs, o.Label))
		})
	}
	switch label := cmp.Or(c.Label, account); {
	case label != "" && complete && !taken(label):
		return label
	case c.Label != "":
		return withID(c.Label)
	case !complete && c.Name != "":
		return withID(c.Name)
	case !complete:
		return c.ID
	}
	label := c.Distinction(others, phrase.Alike)
	if label != "" && taken(label) {
		return c.ID
	}
	return label
}

// lookalikes lists the person's other connections, and their accounts by id, in every section that has the
// title of c's: the title is all that a person sees of a section.
func (r *Records) lookalikes(ctx context.Context, c *connection.Connection) (others []*connection.Connection, accounts map[string]string, complete bool) {
	sections := r.settings.Load().Providers
	accounts = map[string]string{}
	for name, p := range sections {
		if own := sections[c.Provider]; own == nil || !strings.EqualFold(p.Title(), own.Title()) {
			continue
		}
		page, err := r.store.List(ctx, store.Filter{Email: c.Email, Provider: name, Limit: maxOthers})
		if err != nil || page.Next != "" {
			return nil, nil, false
		}
		for _, o := range page.Connections {
			if o.ID != c.ID {
				others, accounts[o.ID] = append(others, o), o.AccountTitle(p.ExpectedAccount(o.Params))
			}
		}
	}
	return others, accounts, true
}
