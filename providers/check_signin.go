package providers

import (
	"path"
	"slices"
	"strings"
)

// checkSignIn reports on the settings that decide whether a sign-in can come back, and whose it is.
func checkSignIn(s Settings, r *report) {
	if mode := s.AuthorizeParams["response_mode"]; !slices.Contains([]string{"", "query", "form_post"}, mode) {
		r.warn(`keeper cannot read an answer sent by response_mode %.40q, so links will not work; use "query" or "form_post"`, mode)
	}
	// A stand-in for the provider, which alone can be on http, has rules of its own.
	if valueOf(s.NeedsHTTPSRedirect) && strings.HasPrefix(s.RedirectURL, "http:") && !strings.HasPrefix(s.AuthorizeURL, "http:") {
		r.warn("%s takes only an https redirect URI, so links will not work; set public_url to an https address", s.Title)
	}
	r.oneOf("login_hint_from", s.LoginHintFrom, hintName, hintID)
	taken := slices.Concat(reservedParams, []string{"state", "redirect_uri", s.ScopeParam})
	if name := valueOf(s.LoginHintParam); slices.Contains(taken, name) {
		r.fail("login_hint_param", `keeper sets that parameter; name the provider's own, such as "login_hint"`)
	}
	patterns := func(key string, list []string) {
		for _, pattern := range list {
			if _, err := path.Match(pattern, ""); err != nil || pattern == "" {
				r.fail(key, "%.80q is not a pattern; write the value itself, with * for a part that varies", pattern)
			}
		}
	}
	patterns("id_token_issuers", s.IDTokenIssuers)
	patterns("id_token_audiences", s.IDTokenAudiences)
	fromCallback := func(reference string) bool { return strings.Contains("+"+reference, "+callback.") }
	if valueOf(s.OneGrantPerAccount) && slices.ContainsFunc(s.AccountID, fromCallback) {
		r.fail("one_grant_per_account", "account_id is read from the callback, which a person could edit so as to replace "+
			"another connection's grant; read it from the reply or the user endpoint, or remove this key")
	}
}
