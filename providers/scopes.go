package providers

import (
	"cmp"
	"slices"
	"strings"

	"keeper/internal/connection"
)

// Scopes is what sign-ins ask for. One that a param may replace is not among the wanted.
func (p *Provider) Scopes() connection.Scopes {
	var replaceable []string
	for _, param := range p.settings.Params {
		if param.Scope != "" {
			replaceable = append(replaceable, param.Scope, cmp.Or(param.EmptyScope, param.Scope))
		}
	}
	s := connection.Scopes{Others: slices.Concat(p.settings.RequiredScopes, replaceable)}
	for scope := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(p.settings.Scopes, " "), ",", " ")) {
		if !slices.Contains(s.Wanted, scope) && !slices.ContainsFunc(replaceable, func(start string) bool { return strings.HasPrefix(scope, start) }) {
			s.Wanted = append(s.Wanted, scope)
		}
	}
	return s
}
