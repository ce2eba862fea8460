package connection

// RefreshScopes is what a refresh asks for, at a provider that wants to be told: the configured scopes that the grant
// is not known to lack. The provider's own list will not do, since it may not take that back as a request.
//
// Asking for too much can look like a dead grant, so the try that confirms a refusal asks for nothing,
// unless that has been refused too.
func (c *Connection) RefreshScopes(p Policy) []string {
	if t := c.Trouble; !t.RefusedAt.IsZero() && t.UnrecognisedAt.IsZero() {
		return nil
	}
	return without(p.Scopes.Wanted, c.MissingScopes(p.Scopes))
}
