package providers

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// maxValueLength bounds an account's id and name, and each value of Extra. A longer one is left out.
const maxValueLength = 1024

// sourceNames are what a reference such as "id_token.sub" may begin with.
var sourceNames = []string{"reply", "id_token", "access_token", "callback", "scope", "user", "params"}

// sources is everything that a reference can be looked up in.
type sources struct {
	reply, user     document
	callback        url.Values
	scopes          []string
	access, refresh secret.Value
	extra           map[string]string // from earlier replies
	params          map[string]string // that chose the token endpoint

	idClaims, accessClaims document // decoded on first use
}

// first is the value of the first reference that has one.
func (s *sources) first(references []string) string {
	for _, reference := range references {
		if value := s.find(reference); value != "" {
			return value
		}
	}
	return ""
}

// find looks up a reference. Parts joined by + must all be there, and are joined by a slash.
func (s *sources) find(reference string) string {
	part, more, joined := strings.Cut(reference, "+")
	value := s.lookup(part)
	if value == "" || !s.showable(value) {
		return ""
	}
	if !joined {
		return value
	}
	if rest := s.find(more); rest != "" {
		return value + "/" + rest
	}
	return ""
}

func (s *sources) lookup(reference string) string {
	switch source, path, _ := strings.Cut(reference, "."); source {
	case "reply":
		return s.reply.text(path)
	case "user":
		return s.user.text(path)
	case "callback":
		return s.callback.Get(path)
	case "params":
		return s.params[path]
	case "scope":
		return scopeSuffix(s.scopes, path)
	case "id_token":
		if token := s.reply.text("id_token"); s.idClaims == nil && token != "" {
			s.idClaims = claims(token)
		}
		return s.idClaims.text(path)
	case "access_token":
		if s.accessClaims == nil {
			s.accessClaims = claims(s.access.Reveal())
		}
		return s.accessClaims.text(path)
	}
	return ""
}

// showable reports whether a value may be stored in the clear and shown to people.
func (s *sources) showable(value string) bool {
	holds := func(token secret.Value) bool {
		return len(token) >= minSecretLength && strings.Contains(value, token.Reveal())
	}
	return len(value) <= maxValueLength && utf8.ValidString(value) && !strings.ContainsFunc(value, unicode.IsControl) &&
		!holds(s.access) && !holds(s.refresh)
}

func (p *Provider) account(from *sources) connection.Account {
	id := from.first(p.settings.AccountID)
	if id == "" {
		return connection.Account{}
	}
	return connection.Account{ID: id, Name: from.first(p.settings.AccountName)}
}

func (p *Provider) extra(from *sources) map[string]string {
	extra := maps.Clone(from.extra)
	for name, reference := range p.settings.Extra {
		if value := from.first(strings.Split(reference, "|")); value != "" {
			if extra == nil {
				extra = make(map[string]string, len(p.settings.Extra))
			}
			extra[name] = value
		}
	}
	return extra
}

// Inspect is what imported tokens say of themselves, where the preset trusts their claims. The rest is zero.
func (p *Provider) Inspect(access, refresh secret.Value) (account connection.Account, accessExpiry, grantExpiry time.Time) {
	if !valueOf(p.settings.TrustClaims) {
		return account, accessExpiry, grantExpiry
	}
	if account = p.account(&sources{access: access}); account.ID == "" {
		account = p.account(&sources{access: refresh})
	}
	return account, expiryOf(access), p.grantExpiryIn(refresh)
}

// CanIdentify reports whether the provider has a user endpoint that names the account.
// Before discovery has answered, it may have.
func (p *Provider) CanIdentify() bool {
	at := p.knownEndpoints()
	return (at == nil || at.userinfo != "") &&
		slices.ContainsFunc(p.settings.AccountID, func(reference string) bool { return strings.HasPrefix(reference, "user.") })
}

// Identify asks the user endpoint whose tokens these are; with no such endpoint the account is empty.
// It uses the access token, which at some providers ends the pair before it: store a refreshed pair first.
func (p *Provider) Identify(ctx context.Context, t connection.Tokens) (connection.Account, error) {
	at, err := p.endpoints(ctx)
	if err != nil || !p.CanIdentify() {
		return connection.Account{}, err
	}
	if at.userinfoNeedsOpenID && !slices.Contains(t.Scopes, "openid") {
		return connection.Account{}, nil
	}
	c := call{on: onLookup, method: http.MethodGet, url: at.userinfo, auth: authBearer, bearer: t.AccessToken, repeatable: true}
	a, failure := p.send(ctx, at, &c)
	if failure != nil {
		return connection.Account{}, failure
	}
	user, _ := readDocument(a.body, a.cut)
	if len(user) == 0 {
		user = claims(strings.TrimSpace(string(a.body))) // OpenID allows a signed answer
	}
	account := p.account(&sources{user: user, access: t.AccessToken, refresh: t.RefreshToken})
	if !a.ok() || account.ID == "" {
		return connection.Account{}, p.refusal(&c, a, user)
	}
	return account, nil
}

// AccountSpace is equal for two connections if an account's id means the same at both: they have one client,
// and their params choose the same server.
func (p *Provider) AccountSpace(params map[string]string) string {
	space := p.client.ID
	for _, name := range p.address {
		space += "/" + strings.ToLower(params[name])
	}
	return space
}
