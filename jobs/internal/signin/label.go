package signin

import "context"

// Label is what a page calls the visit's connection, and its account. Either may be empty.
func (g *Granter) Label(ctx context.Context, v Visit) (label, account string) {
	account = v.Connection.AccountTitle(v.Provider.ExpectedAccount(v.Connection.Params))
	return g.records.Label(ctx, v.Connection, account), account
}
