package records

import (
	"cmp"
	"context"

	"keeper/internal/connection"
	"keeper/store"
)

// maxOthers is how many of a person's connections are compared. Past it, only the id is sure to differ.
const maxOthers = 200

// Label is what mail and pages call a connection: its label, else its account, else what tells it
// from the person's others. account is its AccountTitle.
func (r *Records) Label(ctx context.Context, c *connection.Connection, account string) string {
	if label := cmp.Or(c.Label, account); label != "" {
		return label
	}
	page, err := r.store.List(ctx, store.Filter{Email: c.Email, Provider: c.Provider, Limit: maxOthers})
	if err != nil || page.Next != "" {
		return c.ID
	}
	return c.Distinction(page.Connections)
}
