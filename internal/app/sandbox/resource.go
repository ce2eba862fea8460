package sandbox

import (
	"net/http"
	"strings"
	"time"
)

// Call asks for ResourceURL as an application would, with the access token and the headers that
// the provider wants, and returns the status: 200 or 401. At Fractal ID this voids earlier tokens.
func (p *Provider) Call(accessToken string) (status int, err error) {
	req := must(http.NewRequest(http.MethodGet, strings.Replace(p.ResourceURL, "*", p.ownerOf(accessToken), 1), nil))
	if name := p.dialect.accessHeader; name != "" {
		req.Header.Set(name, accessToken)
	} else {
		req.Header.Set("Authorization", "Bearer "+accessToken)
	}
	for name, value := range p.Headers {
		req.Header.Set(name, value)
	}
	if name := p.dialect.versionHeader; name != "" {
		req.Header.Set(name, "1")
	}
	resp, err := p.network.Client().Do(req)
	if err != nil {
		return 0, err
	}
	return resp.StatusCode, resp.Body.Close()
}

func (p *Provider) ownerOf(accessToken string) string {
	t := p.mint.open(accessToken, true)
	if t == nil {
		return "nobody"
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.grants[t.grant].account.name
}

// serveResource serves both the API and the user endpoint: either says whose token it was given.
func (p *Provider) serveResource(w http.ResponseWriter, r *http.Request) {
	if name := p.dialect.versionHeader; name != "" && r.Header.Get(name) == "" {
		invalidRequest("The " + name + " header is missing.").answer().write(w)
		return
	}
	account, scope, ok := p.use(r)
	switch {
	case !ok:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		p.refuse(&refusal{http.StatusUnauthorized, "invalid_token", "The credentials are not valid."}, r).write(w)
	case p.dialect.describe != nil:
		p.dialect.describe(account, strings.Fields(scope)).write(w)
	default:
		jsonAnswer(http.StatusOK, map[string]string{"sub": account, "name": displayName(account)}).write(w)
	}
}

// accessTokenIn reads the token from where the provider takes it.
func (p *Provider) accessTokenIn(r *http.Request) string {
	if name := p.dialect.accessHeader; name != "" {
		return r.Header.Get(name)
	}
	if token, bearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); bearer {
		return token
	}
	if p.dialect.tradePaths != nil {
		return r.URL.Query().Get("access_token")
	}
	return ""
}

func (p *Provider) use(r *http.Request) (account, scope string, ok bool) {
	t := p.mint.open(p.accessTokenIn(r), true)
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.hasKey(r) || !p.accessValid(t, time.Now()) || p.misdirected(r, p.grants[t.grant].account.name) {
		return "", "", false
	}
	g := p.grants[t.grant]
	if p.dialect.keepsOldPair {
		g.floor = t.serial
	}
	return g.account.name, g.scope, true
}
