package providers

import (
	"net/url"
	"strings"
	"testing"

	"keeper/internal/rules/connection"
)

func TestRenamedParametersAndARedirectNameAreSentInEveryRequest(t *testing.T) {
	p, server := scripted(t, "oauth2", exampleURLs+`revoke_url = './revoke'
client_auth = 'body'
pkce = false
redirect_name = 'Acme-Shop-abcde'
code_param = 'their_code'
rename_params = { client_id = 'client_key', refresh_token = 'rt', response_type = '' }`)
	address, _ := p.AuthorizeURL(t.Context(), signIn)
	same(t, "authorize", address, "https://login.example.com/authorize?client_key=ID&redirect_uri=Acme-Shop-abcde&state=STATE")
	same(t, "the URL to register", p.RedirectURL(), back)
	same(t, "a code under the usual name", p.ReadCallback(url.Values{"code": {"CODE"}}).Error, missingCode)
	same(t, "two codes", p.ReadCallback(url.Values{"their_code": {"A", "B"}}).Error, badCallback)

	server.body = `{"access_token":"A1","refresh_token":"R1"}`
	same(t, "exchange", outcome(exchange(t, p)), "A1 R1")
	same(t, "revoke", p.Revoke(t.Context(), stored), nil)
	server.status, server.body = 400, `{"error":"invalid_grant","error_description":"sesame is spent"}`
	_, err := p.Refresh(t.Context(), connection.Grant{RefreshToken: "sesame"}, nil)
	same(t, "the renamed token is quoted", strings.Contains(err.Error(), "sesame"), false)
	same(t, "sent", strings.Join(server.sent, "\n"), `POST https://login.example.com/token client_key=ID&client_secret=SECRET&code=CODE&grant_type=authorization_code&redirect_uri=Acme-Shop-abcde
POST https://login.example.com/revoke client_key=ID&client_secret=SECRET&token=R1
POST https://login.example.com/token client_key=ID&client_secret=SECRET&grant_type=refresh_token&rt=sesame`)
}

func TestCredentialsInTheQueryAreRenamedToo(t *testing.T) {
	p, server := scripted(t, "oauth2", exampleURLs+"client_auth = 'query'\nrename_params = { client_id = 'appid', client_secret = 'secret' }")
	_, _ = p.Refresh(t.Context(), stored, nil)
	contains(t, server.sent[0], "/token?appid=ID&secret=SECRET ")
}
