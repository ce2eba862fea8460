package providers

import (
	"cmp"
	"slices"
	"strings"

	"keeper/internal/rules/connection"
)

// Scopes is what sign-ins ask for. One that a param may replace is not among the wanted.
func (p *Provider) Scopes() connection.Scopes {
	var replaceable []string
	for _, param := range p.settings.Params {
		if param.Scope != "" {
			replaceable = append(replaceable, param.Scope, cmp.Or(param.EmptyScope, param.Scope), cmp.Or(param.ScopeGroup, param.Scope))
		}
	}
	s := connection.Scopes{Others: slices.Concat(p.settings.RequiredScopes, replaceable), Includes: p.settings.ScopeIncludes}
	for scope := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(p.settings.Scopes, " "), ",", " ")) {
		mayGo := slices.ContainsFunc(replaceable, func(start string) bool { return strings.HasPrefix(scope, start) })
		if !slices.Contains(s.Wanted, scope) && !mayGo {
			s.Wanted = append(s.Wanted, scope)
		}
	}
	return s
}

// displacedBy reports whether the scopes have another of the param's group than those that the param makes.
func (param Param) displacedBy(scopes []string) bool {
	return param.ScopeGroup != "" && slices.ContainsFunc(strings.Fields(strings.Join(scopes, " ")), func(scope string) bool {
		return strings.HasPrefix(scope, param.ScopeGroup) && scope != param.EmptyScope && !strings.HasPrefix(scope, param.Scope)
	})
}
