package sandbox

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/v1"

	"keeper/internal/base/duration"
)

// authStyle is a set of ways in which a client may send its credentials.
type authStyle int

const (
	basicRaw     authStyle = 1 << iota // Basic, compared as sent
	basicEscaped                       // Basic, form-decoded first, as RFC 6749 2.3.1 has it
	inParams
)

// paramPlace says where the token endpoint looks for parameters.
type paramPlace int

const (
	inBody paramPlace = iota
	inQuery
	inEither
)

// dialect is all that sets one provider apart. The zero value of a field is plain RFC 6749.
type dialect struct {
	title, preset, environment string
	accountLabel               string // what the consent page calls an account
	defaults                   Options
	codeLife                   time.Duration

	authorizePath, tokenPath, revokePath, userinfoPath, resourcePath string

	site         *site    // nil for one that answers at a loopback address
	tradePaths   []string // at the API's host, where a GET trades an access token for another
	redirectName string   // stands for the client's first redirect URI, and is sent in its place
	tokenPrefix  string   // of every code and token
	accessHeader string   // carries the access token, in place of Authorization
	grantMonths  int      // the grant's life by the calendar, unless Options sets one

	jsonBody             bool   // a token request may also be JSON
	commaScopes          bool   // commas separate the scopes asked for
	responseTypeOptional bool   // an authorization request need not have response_type
	showsErrors          bool   // a bad authorization request gets a page, and is not sent back
	callbackFragment     string // ends every callback

	params          paramPlace
	auth            authStyle
	badClientStatus int    // default 401
	keyHeader       string // names a second credential that every call must carry
	versionHeader   string // must be present in calls to the API

	oneStrike        bool   // a wrong secret voids the registered one
	jwt              bool   // tokens are JWTs
	jsonState        bool   // token requests carry a JSON object as state
	redirectOptional bool   // an exchange need not repeat redirect_uri
	statelessDenial  bool   // a denial comes back without state
	keepsOldPair     bool   // earlier tokens live until a later access token is used
	passwordGrant    bool   // also takes `source`
	offlineScope     string // without it, no refresh token is given
	revokedStatus    int

	// check returns the error code that an authorization request has earned, or "".
	check func(query url.Values, rawQuery string) string
	// granted turns the scopes asked for into those that the account gives.
	granted func(asked []string, account string) []string
	// shape turns a plain reply into the provider's own.
	shape func(*tokenReply, issue)
	// addToCallback adds to the parameters that come back with a code. It runs under Provider.mu.
	addToCallback func(p *Provider, params url.Values, account string)
	// carryOut takes the place of RFC 6749's handling of a token request. It runs under Provider.mu.
	carryOut func(*Provider, tokenCall) (issue, *refusal)
	// wordRefusal puts a refusal in the provider's own shape.
	wordRefusal func(*refusal, *http.Request) *answer
	// describe is the API's answer to a good token.
	describe func(account string, scopes []string) *answer
}

// scopes reads the scopes of an authorization request.
func (d *dialect) scopes(query url.Values) []string {
	text := query.Get("scope")
	if d.commaScopes {
		text = strings.ReplaceAll(text, ",", " ")
	}
	return strings.Fields(text)
}

var dialects = map[Kind]dialect{
	HMRC: hmrc, Ebay: ebay, Shopify: shopify, Instagram: instagram,
	Transact: {
		title: "Transact", preset: "transact", accountLabel: "Firm number",
		defaults: Options{
			AccessLife: time.Hour, GrantLife: 90 * duration.Day, Rotation: RotateNever,
			Scopes: []string{"entity.read", "transaction.read"},
		},
		codeLife: 5 * time.Minute, tokenPath: "/token", resourcePath: "/api/firms",
		auth: basicRaw, oneStrike: true, jwt: true, versionHeader: "Transact-Api-Version",
		check: checkTransact, shape: shapeTransact,
	},
	Fortis: {
		title: "Fortis", preset: "fortis", accountLabel: "User ID",
		defaults: Options{AccessLife: 48 * time.Hour, Rotation: RotateSometimes, Scopes: []string{"api"}},
		codeLife: 3 * time.Minute, authorizePath: "/o/authorize", tokenPath: "/o/token",
		revokePath: "/o/revoke", revokedStatus: http.StatusNoContent, resourcePath: "/v2/transactions",
		params: inQuery, auth: inParams, keyHeader: "developer-id",
		jsonState: true, redirectOptional: true,
		addToCallback: func(_ *Provider, params url.Values, account string) { params.Set("user_id", account) },
		check:         checkFortis, shape: shapeFortis,
	},
	Class: {
		title: "Class", preset: "class", accountLabel: "Business code",
		defaults: Options{AccessLife: 15 * time.Minute, IdleLife: 30 * duration.Day, Scopes: []string{"fund.read"}},
		codeLife: 5 * time.Minute, authorizePath: "/connect/authorize", tokenPath: "/connect/token",
		resourcePath: "/api/1.0/funds",
		auth:         basicRaw | basicEscaped, badClientStatus: http.StatusBadRequest, offlineScope: "offline_access",
		check: checkClass, granted: grantedByClass, shape: shapeClass,
	},
	Fractal: {
		title: "Fractal ID", preset: "fractal", accountLabel: "User ID",
		defaults: Options{AccessLife: 2 * time.Hour, Scopes: []string{"contact:read"}},
		codeLife: 10 * time.Minute, authorizePath: "/authorize", tokenPath: "/oauth/token",
		userinfoPath: "/v2/users/me", resourcePath: "/v2/users/me",
		params: inEither, auth: inParams, statelessDenial: true, keepsOldPair: true,
		check: checkFractal, granted: grantedByFractal, shape: shapeFractal, describe: describeFractalUser,
	},
	TransEU: {
		title: "Trans.eu", preset: "transeu", accountLabel: "TransId",
		defaults: Options{AccessLife: time.Hour, IdleLife: 60 * duration.Day, RateLimit: 5},
		codeLife: time.Minute, authorizePath: "/oauth2/auth", tokenPath: "/ext/auth-api/accounts/token",
		resourcePath: "/ext/freights-api/v1/freights",
		auth:         basicRaw | inParams, keyHeader: "Api-key", passwordGrant: true,
		check: checkTransEU,
	},
	TransEULegacy: {
		title: "Trans.eu (older host)", preset: "transeu", environment: "legacy", accountLabel: "TransId",
		defaults: Options{AccessLife: time.Hour, IdleLife: 60 * duration.Day},
		codeLife: time.Minute, authorizePath: "/oauth2/authorize", tokenPath: "/oauth2/token",
		resourcePath: "/api/rest/v1/loads",
		auth:         basicRaw | inParams, passwordGrant: true,
		check: checkSource,
	},
	OAuth2: {
		title: "OAuth 2.0 provider", preset: "oauth2", accountLabel: "Account",
		defaults: Options{AccessLife: time.Hour, Scopes: []string{"read"}},
		codeLife: 10 * time.Minute, authorizePath: "/authorize", tokenPath: "/token",
		revokePath: "/revoke", revokedStatus: http.StatusOK, userinfoPath: "/userinfo", resourcePath: "/resource",
		auth: basicEscaped | inParams,
	},
}

var transactScope = regexp.MustCompile(`^[a-z_-]+(\.[a-z_-]+)+$`)

// checkTransact reads the raw query, since only %20 separates scopes there: a plus sign does not.
func checkTransact(query url.Values, rawQuery string) string {
	if query.Get("state") == "" {
		return "invalid_state"
	}
	literal, _ := url.ParseQuery(strings.ReplaceAll(rawQuery, "+", "%2B"))
	scopes := strings.Split(literal.Get("scope"), " ")
	for i, scope := range scopes {
		if !transactScope.MatchString(scope) || slices.Contains(scopes[:i], scope) {
			return "invalid_scope"
		}
	}
	return ""
}

func shapeTransact(r *tokenReply, i issue) {
	r.ExpiresIn, r.RefreshTokenExpiresIn = quoted(r.ExpiresIn), nil
	if !i.refresh {
		r.AccessTokenExpiresIn, r.ExpiresIn = r.ExpiresIn, nil
		r.RefreshTokenExpiresIn = quoted(seconds(i.refreshEnd.Sub(i.at)))
	}
}

func checkFortis(query url.Values, _ string) string {
	switch {
	case !isJSONObject(query.Get("state")):
		return "invalid_request"
	case query.Get("scope") != "api":
		return "invalid_scope"
	}
	return ""
}

func shapeFortis(r *tokenReply, i issue) {
	r.TokenType, r.Scope, r.State, r.UserID = "bearer", "", i.state, i.account
	if r.RefreshToken == "" {
		r.RefreshToken = i.presented
	}
}

func isJSONObject(text string) bool {
	return strings.HasPrefix(strings.TrimSpace(text), "{") && json.Valid([]byte(text))
}

const classTarget = "target:b"

func isClassTarget(scope string) bool {
	return scope == classTarget || strings.HasPrefix(scope, classTarget+"/")
}

// checkClass wants exactly one business, named or left for the user to choose.
func checkClass(query url.Values, _ string) string {
	targets := slices.DeleteFunc(strings.Fields(query.Get("scope")), func(s string) bool { return !isClassTarget(s) })
	if len(targets) != 1 || targets[0] == classTarget+"/" {
		return "invalid_scope"
	}
	return ""
}

func grantedByClass(asked []string, account string) []string {
	return append(slices.DeleteFunc(asked, isClassTarget), classTarget+"/"+account)
}

func shapeClass(r *tokenReply, i issue) {
	// Class states a second less than the life: "899". Short lives are spared that.
	if life := i.accessEnd.Sub(i.at); life > time.Minute {
		r.ExpiresIn = seconds(life - time.Second)
	}
	r.ExpiresIn, r.BusinessCode, r.BusinessName = quoted(r.ExpiresIn), i.account, displayName(i.account)
}

func checkFractal(query url.Values, _ string) string {
	if query.Get("state") == "" {
		return "invalid_request"
	}
	return ""
}

// grantedByFractal adds the default scope. Every account is a person, so institution scopes go.
func grantedByFractal(asked []string, _ string) []string {
	return append([]string{"uid:read"}, slices.DeleteFunc(asked, func(s string) bool {
		return s == "uid:read" || strings.Contains(s, "institution")
	})...)
}

func shapeFractal(r *tokenReply, i issue) {
	r.TokenType, r.CreatedAt = "bearer", i.at.Unix()
}

func describeFractalUser(account string, scopes []string) *answer {
	type email struct {
		Address string `json:"address"`
	}
	user := struct {
		UID    string  `json:"uid"`
		Emails []email `json:"emails,omitempty"`
	}{UID: account}
	if slices.Contains(scopes, "contact:read") {
		user.Emails = []email{{"accounts@example.com"}}
	}
	return jsonAnswer(http.StatusOK, user)
}

func checkTransEU(query url.Values, rawQuery string) string {
	if len(query.Get("state")) < 8 {
		return "invalid_request"
	}
	return checkSource(query, rawQuery)
}

func checkSource(params url.Values, _ string) string {
	if source := params.Get("source"); params.Has("source") && source != "trans_account" && source != "transplace" {
		return "invalid_request"
	}
	return ""
}

func displayName(account string) string { return "Example " + account + " Ltd" }

func seconds(d time.Duration) json.RawMessage {
	return strconv.AppendInt(nil, int64(d/time.Second), 10)
}

func quoted(number json.RawMessage) json.RawMessage { return strconv.AppendQuote(nil, string(number)) }
