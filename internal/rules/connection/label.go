package connection

import (
	"cmp"
	"slices"
	"strings"
)

// AccountTitle is the account as its person would know it, or "". expected is the one that the params name, if any.
func (c *Connection) AccountTitle(expected string) string {
	return cmp.Or(c.Account.Name, c.Account.ID, expected)
}

// Distinction is what tells a connection that has no label and no account from the person's others
// at its provider: its name, unless one of theirs is alike, and otherwise its id. It is "" for a
// nameless connection with no others. The list may include c.
func (c *Connection) Distinction(all []*Connection, alike func(a, b string) bool) string {
	others := slices.DeleteFunc(slices.Clone(all), func(o *Connection) bool { return o.ID == c.ID })
	namesake := slices.ContainsFunc(others, func(o *Connection) bool { return alike(cmp.Or(o.Label, o.Name), c.Name) })
	if namesake || c.Name == "" && len(others) > 0 {
		return c.ID
	}
	return c.Name
}

// Addressee is whom a mail about connections with these names greets: nobody, if they name several.
func Addressee(names []string) string {
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == "" })
	names = slices.CompactFunc(names, strings.EqualFold)
	if len(names) != 1 {
		return ""
	}
	return names[0]
}
