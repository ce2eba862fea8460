package connection

import "cmp"

// Account is who a grant belongs to at the provider. An empty ID is unknown.
type Account struct {
	ID   string `cbor:"1,keyasint,omitempty"`
	Name string `cbor:"2,keyasint,omitempty"`
}

// Learn notes whose account the provider says this is. The provider's word beats an import's.
func (c *Connection) Learn(a Account) {
	if a.ID == "" {
		return
	}
	if a.ID == c.Account.ID {
		a.Name = cmp.Or(a.Name, c.Account.Name)
	}
	c.Account = a
}
