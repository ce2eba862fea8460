package sandbox

import (
	"cmp"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"

	"github.com/go-json-experiment/json/v1"
)

const maxRequestBody = 1 << 20

// refusal is an error reply, as in RFC 6749 5.2.
type refusal struct {
	status      int
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (r *refusal) answer() *answer { return jsonAnswer(r.status, r) }

func invalidRequest(why string) *refusal {
	return &refusal{http.StatusBadRequest, "invalid_request", why}
}

func invalidGrant(why string) *refusal {
	return &refusal{http.StatusBadRequest, "invalid_grant", why}
}

func unsupportedGrantType() *refusal {
	return &refusal{http.StatusBadRequest, "unsupported_grant_type", "grant_type is missing or not supported."}
}

// refuse is a refusal as this provider words it.
func (p *Provider) refuse(refused *refusal, r *http.Request) *answer {
	if p.dialect.wordRefusal != nil {
		return p.dialect.wordRefusal(refused, r)
	}
	return refused.answer()
}

func (p *Provider) invalidClient(why string) *refusal {
	return &refusal{cmp.Or(p.dialect.badClientStatus, http.StatusUnauthorized), "invalid_client", why}
}

// readParams reads a request's parameters from where the provider wants them, and only from there.
func (p *Provider) readParams(w http.ResponseWriter, r *http.Request) (url.Values, *refusal) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBody))
	if err != nil {
		return nil, invalidRequest("The body is cut short, or over 1 MB.")
	}
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	place := p.dialect.params
	if r.Method == http.MethodGet {
		place = inQuery
	}
	switch {
	case place == inQuery && len(body) > 0:
		return nil, invalidRequest("Parameters belong in the query string.")
	case place == inBody && r.URL.RawQuery != "":
		return nil, invalidRequest("Parameters belong in the body.")
	case p.dialect.jsonBody && mediaType == "application/json":
		return jsonParams(body)
	case len(body) > 0 && mediaType != "application/x-www-form-urlencoded":
		return nil, invalidRequest("The body must be application/x-www-form-urlencoded.")
	}
	params, err := url.ParseQuery(r.URL.RawQuery + "&" + string(body))
	if err != nil || hasRepeats(params) {
		return nil, invalidRequest("A parameter is malformed or repeated.")
	}
	return params, nil
}

func jsonParams(body []byte) (url.Values, *refusal) {
	var fields map[string]any
	if json.Unmarshal(body, &fields) != nil {
		return nil, invalidRequest("The body is not a JSON object.")
	}
	params := url.Values{}
	for name, value := range fields {
		params.Set(name, fmt.Sprint(value))
	}
	return params, nil
}

// misdirected reports, and counts, a code or token that came to another account's host. It needs p.mu.
func (p *Provider) misdirected(r *http.Request, owner string) bool {
	if at := p.hostAccount(r); at == "" || at == owner {
		return false
	}
	p.books.Misdirected++
	return true
}

func hasRepeats(params url.Values) bool {
	for _, values := range params {
		if len(values) > 1 {
			return true
		}
	}
	return false
}

// authenticate checks the client's credentials. It needs p.mu.
func (p *Provider) authenticate(r *http.Request, params url.Values) *refusal {
	d := &p.dialect
	id, secret, basic := r.BasicAuth()
	switch {
	case !p.hasKey(r):
		return p.invalidClient("The " + d.keyHeader + " header is missing or wrong.")
	case basic && params.Has("client_secret"):
		return invalidRequest("Send the client's credentials in one way only.")
	case basic && d.auth&(basicRaw|basicEscaped) == 0:
		return p.invalidClient("Send client_id and client_secret as parameters.")
	case !basic && d.auth&inParams == 0:
		return p.invalidClient("Use HTTP Basic authentication.")
	case !basic:
		id, secret = params.Get("client_id"), params.Get("client_secret")
	}
	if id != p.ClientID || params.Has("client_id") && params.Get("client_id") != id {
		return p.invalidClient("The client is not known.")
	}
	right := secret == p.secret && (!basic || d.auth&basicRaw != 0)
	if basic && d.auth&basicEscaped != 0 {
		decoded, err := url.QueryUnescape(secret)
		right = right || err == nil && decoded == p.secret
	}
	if !right || p.books.SecretVoided {
		p.books.WrongSecrets++
		p.books.SecretVoided = d.oneStrike
		return p.invalidClient("Client authentication failed.")
	}
	return nil
}

// hasKey checks developer-id or Api-key. A provider that reads the query takes it there too.
func (p *Provider) hasKey(r *http.Request) bool {
	name := p.dialect.keyHeader
	return name == "" || r.Header.Get(name) == p.Headers[name] ||
		p.dialect.params == inQuery && r.URL.Query().Get(name) == p.Headers[name]
}
