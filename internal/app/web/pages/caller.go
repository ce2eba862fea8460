package pages

import "keeper/internal/rules/access"

// linkHolder is the caller of whoever shows a sealed link or sign-in. It has no limits, since the
// engine itself opens the text, and reads only the connections that are sealed in it.
var linkHolder = &access.Key{Name: "link holder"}

// asLinkHolder names the request's caller. Only a handler that passes a sealed text to the engine may
// use it: any other has no caller, and the engine gives it nothing.
func (p request) asLinkHolder() request {
	p.r = p.r.WithContext(access.NewContext(p.r.Context(), linkHolder))
	return p
}
