package providers

import (
	"context"
	"encoding/base64"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/v1"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// The ways to authenticate a call.
const (
	authBasic     = "basic"        // id and secret URL-escaped first, as RFC 6749 says
	authBasicRaw  = "basic_raw"    // as many servers expect instead
	authBasicUser = "basic_secret" // the secret as the user name, and no password
	authBody      = "body"
	authQuery     = "query"
	authNone      = "none" // a public client: the id alone
	authJWT       = "private_key_jwt"
	authBearer    = "bearer"    // by the token that the call is about
	authAnonymous = "anonymous" // not at all
)

// Where a call's parameters go.
const (
	formatForm  = "form"
	formatJSON  = "json"
	formatQuery = "query"
)

// occasion is why a call is made, which decides what a refusal can mean.
type occasion string

const (
	onRefresh occasion = "refresh"
	onSignIn  occasion = "sign_in" // a code or a password: input that anyone can supply
	onRevoke  occasion = "revoke"
	onLookup  occasion = "lookup"
)

// call is one request to a provider.
type call struct {
	on           occasion
	method, url  string
	format, auth string
	values       url.Values
	bearer       secret.Value
	repeatable   bool // sending it twice does no harm
}

func commonHeader(s Settings, o Options) http.Header {
	header := http.Header{"Accept": {"application/json"}, "User-Agent": {"keeper"}}
	for name, value := range s.PublicHeaders {
		if value != "" {
			header.Set(name, value)
		}
	}
	for name, value := range o.Headers {
		header.Set(name, value.Reveal())
	}
	return header
}

// send authenticates and makes a call. It fails only when no status came back.
func (p *Provider) send(ctx context.Context, at *endpoints, c *call) (*answer, *connection.Failure) {
	address, barred := p.complete(c.url)
	if barred != nil {
		return nil, barred
	}
	c.url = address
	out := outgoing{method: c.method, url: c.url, header: maps.Clone(p.header), repeatable: c.repeatable}
	if err := p.authenticate(at, c, &out); err != nil {
		return nil, &connection.Failure{Class: connection.ByTime, Message: "could not sign the client assertion: " + err.Error()}
	}
	switch values := p.renamed(c.values); {
	case len(values) == 0:
	case c.format == formatQuery:
		out.url = withQuery(out.url, values)
	case c.format == formatJSON:
		out.header["Content-Type"] = []string{"application/json"}
		out.body = []byte(jsonObject(values))
	default:
		out.header["Content-Type"] = []string{"application/x-www-form-urlencoded"}
		out.body = []byte(values.Encode())
	}
	a, sent, err := p.transport.do(ctx, out)
	if err != nil {
		return nil, p.silence(c, sent, err)
	}
	return a, nil
}

func (p *Provider) authenticate(at *endpoints, c *call, out *outgoing) error {
	id := p.settings.ClientID
	password := p.secret.Reveal()
	switch c.auth {
	case authBasic, authBasicRaw, authBasicUser:
		out.header["Authorization"] = []string{"Basic " + p.basicCredentials(c.auth)}
	case authBearer:
		out.header["Authorization"] = []string{"Bearer " + c.bearer.Reveal()}
	case authQuery:
		out.url = withQuery(out.url, p.renamed(url.Values{"client_id": {id}, "client_secret": {password}}))
	case authBody:
		c.values.Set("client_id", id)
		c.values.Set("client_secret", password)
	case authNone:
		c.values.Set("client_id", id)
	case authJWT:
		assertion, err := p.signer.sign(p.withAddress(p.assertionAudience(at)), at.algorithmsOn(c.on))
		if err != nil {
			return err
		}
		c.values.Set("client_id", id)
		c.values.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
		c.values.Set("client_assertion", assertion)
	}
	return nil
}

func (p *Provider) basicCredentials(style string) string {
	id := p.settings.ClientID
	password := p.secret.Reveal()
	switch style {
	case authBasic:
		id = url.QueryEscape(id)
		password = url.QueryEscape(password)
	case authBasicUser:
		id = password
		password = ""
	}
	return base64.StdEncoding.EncodeToString([]byte(id + ":" + password))
}

// withQuery sets parameters in a URL, keeping its others. Spaces are %20, which every server reads as a space.
func withQuery(address string, values url.Values) string {
	address, own, _ := strings.Cut(address, "?")
	all, _ := url.ParseQuery(own) // checkURL has parsed it
	maps.Copy(all, values)
	return address + "?" + strings.ReplaceAll(all.Encode(), "+", "%20")
}

func jsonObject(values url.Values) string {
	flat := make(map[string]string, len(values))
	for name := range values {
		flat[name] = values.Get(name)
	}
	text, _ := json.Marshal(flat) // strings always marshal
	return string(text)
}
