package sandbox

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// authCode is a consent that waits to be exchanged.
type authCode struct {
	account string
	query   url.Values // of the authorization request
	end     time.Time
}

// provenBy checks PKCE (RFC 7636). A verifier with no challenge fails, as does the reverse.
func (c authCode) provenBy(verifier string) bool {
	challenge := c.query.Get("code_challenge")
	if challenge != "" && (len(verifier) < 43 || len(verifier) > 128) {
		return false
	}
	if c.query.Get("code_challenge_method") == "S256" {
		sum := sha256.Sum256([]byte(verifier))
		verifier = base64url.EncodeToString(sum[:])
	}
	return verifier == challenge
}

// SetDefaultAccount sets the account that the consent page offers when the request names none by
// login_hint or, at Class, by its scope. It starts as "demo".
func (p *Provider) SetDefaultAccount(account string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.defaultAccount = account
}

// RefuseNextConsent makes the next consent come back with the given error in place of a code: say,
// Transact's missing_attestation or forbidden_requested_scopes.
func (p *Provider) RefuseNextConsent(errorCode string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.nextRefusal = errorCode
}

type consentPage struct {
	Title, Problem                  string
	ClientID, AccountLabel, Account string
	Scopes, Accounts                []string
}

// serveAuthorize shows the consent page, whose form posts back to the same address.
func (p *Provider) serveAuthorize(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	page := p.consentPage(query)
	page.Account = cmp.Or(p.hostAccount(r), page.Account)
	if page.Problem != "" {
		render(w, http.StatusBadRequest, "consent.html", page)
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxRequestBody)
	problem, account := p.checkAuthorize(query, r.URL.RawQuery), strings.TrimSpace(r.PostFormValue("account"))
	switch {
	case problem != "" && p.dialect.showsErrors:
		page.Problem = "It earned the error " + problem + "."
		render(w, http.StatusBadRequest, "consent.html", page)
	case problem != "":
		p.sendBack(w, query, p.errorParams(query, problem))
	case r.Method != http.MethodPost:
		render(w, http.StatusOK, "consent.html", page)
	case r.PostFormValue("decision") != "allow":
		p.sendBack(w, query, p.errorParams(query, "access_denied"))
	default:
		p.sendBack(w, query, p.consent(query, cmp.Or(p.hostAccount(r), account, page.Account)))
	}
}

func (p *Provider) consentPage(query url.Values) consentPage {
	p.mu.Lock()
	defer p.mu.Unlock()
	page := consentPage{
		Title: p.dialect.title, ClientID: p.ClientID, AccountLabel: p.dialect.accountLabel,
		Account: cmp.Or(query.Get("login_hint"), p.defaultAccount),
		Scopes:  p.dialect.scopes(query), Accounts: slices.Clone(p.suggested),
	}
	for _, scope := range page.Scopes {
		if business, ok := strings.CutPrefix(scope, classTarget+"/"); ok {
			page.Account = business
		}
	}
	// These two are never sent back, since the address to send them to is in doubt.
	if query.Get("client_id") != p.ClientID {
		page.Problem = "Its client_id is missing or not registered."
	} else if p.redirectFor(query) == "" {
		page.Problem = "Its redirect_uri is missing or not registered for this client."
	}
	return page
}

// redirectFor is the registered URI that a request names, or "". It needs p.mu.
func (p *Provider) redirectFor(query url.Values) string {
	switch asked, name := query.Get("redirect_uri"), p.dialect.redirectName; {
	case name == "" && slices.Contains(p.redirects, asked):
		return asked
	case name != "" && asked == name && len(p.redirects) > 0:
		return p.redirects[0]
	}
	return ""
}

func (p *Provider) checkAuthorize(query url.Values, rawQuery string) (errorCode string) {
	switch method := query.Get("code_challenge_method"); {
	case query.Get("response_type") != "code" && (query.Has("response_type") || !p.dialect.responseTypeOptional):
		return "unsupported_response_type"
	case hasRepeats(query), method != "" && (query.Get("code_challenge") == "" || method != "S256" && method != "plain"):
		return "invalid_request"
	case p.dialect.check != nil:
		return p.dialect.check(query, rawQuery)
	}
	return ""
}

// consent returns the parameters of the callback that follows Allow.
func (p *Provider) consent(query url.Values, account string) url.Values {
	code, now := p.dialect.tokenPrefix+rand.Text(), time.Now()
	p.record(code)
	p.mu.Lock()
	defer p.mu.Unlock()
	if refusal := p.nextRefusal; refusal != "" {
		p.nextRefusal = ""
		return p.errorParams(query, refusal)
	}
	maps.DeleteFunc(p.codes, func(_ string, c authCode) bool { return now.After(c.end) })
	p.codes[code] = authCode{account: account, query: query, end: now.Add(p.dialect.codeLife)}
	params := url.Values{"code": {code}, "state": query["state"]}
	if p.dialect.addToCallback != nil {
		p.dialect.addToCallback(p, params, account)
	}
	return params
}

func (p *Provider) errorParams(query url.Values, errorCode string) url.Values {
	params := url.Values{"error": {errorCode}, "state": query["state"]}
	switch {
	case errorCode == "invalid_state":
		params.Set("state", "")
	case errorCode == "access_denied" && p.dialect.statelessDenial:
		params.Del("state")
		params.Set("error_description", "The request was denied.")
	}
	return params
}

// sendBack redirects to the client, keeping any query that its redirect URI has.
func (p *Provider) sendBack(w http.ResponseWriter, query, params url.Values) {
	p.mu.Lock()
	uri, separator := p.redirectFor(query), "?"
	p.mu.Unlock()
	if strings.Contains(uri, "?") {
		separator = "&"
	}
	w.Header().Set("Location", uri+separator+params.Encode()+p.dialect.callbackFragment)
	w.WriteHeader(http.StatusFound)
}
