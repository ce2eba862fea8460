package sandbox

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	ebayScope         = "https://api.ebay.com/oauth/api_scope"
	ebayIdentityScope = ebayScope + "/commerce.identity.readonly"
)

// ebay follows eBay's pages on the consent, code and refresh requests, and the replies in its Java
// client. The errors are RFC 6749's, and the user endpoint is as third parties' clients have it.
var ebay = dialect{
	title: "eBay", preset: "ebay", accountLabel: "User ID",
	defaults: Options{
		AccessLife: 2 * time.Hour, GrantLife: 47304000 * time.Second, Rotation: RotateNever,
		Scopes: []string{ebayScope + "/sell.inventory"},
	},
	site:     &site{authorize: []string{"auth.ebay.com"}, token: "api.ebay.com", api: "apiz.ebay.com"},
	codeLife: 5 * time.Minute, authorizePath: "/oauth2/authorize", tokenPath: "/identity/v1/oauth2/token",
	userinfoPath: "/commerce/identity/v1/user/", resourcePath: "/commerce/identity/v1/user/",
	auth: basicRaw, redirectName: "Example_Ltd-ExampleL-Planni-abcdefgh",
	tokenPrefix: "v^1.1#i^1#", // so a client that does not escape its parameters fails
	check:       checkEbay, shape: shapeEbay, describe: describeEbayUser,
}

func checkEbay(query url.Values, _ string) string {
	scopes := strings.Fields(query.Get("scope"))
	if len(scopes) == 0 || slices.ContainsFunc(scopes, func(s string) bool { return !strings.HasPrefix(s, ebayScope) }) {
		return "invalid_scope"
	}
	return ""
}

// shapeEbay states the grant's life once, beside the only refresh token.
func shapeEbay(r *tokenReply, i issue) {
	if r.TokenType, r.Scope = "User Access Token", ""; !i.refresh {
		r.RefreshTokenExpiresIn = seconds(i.refreshEnd.Sub(i.at))
	}
}

func describeEbayUser(account string, scopes []string) *answer {
	if !slices.Contains(scopes, ebayIdentityScope) {
		return (&refusal{http.StatusForbidden, "insufficient_scope", "The token lacks the identity scope."}).answer()
	}
	return jsonAnswer(http.StatusOK, map[string]string{"userId": account, "username": displayName(account)})
}
