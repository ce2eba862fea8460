package providers

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func asPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

// lastAssertion refreshes, and returns the assertion that was sent.
func lastAssertion(t *testing.T, p *Provider, algorithm string) *jwt.JSONWebToken {
	t.Helper()
	server := intercept(p)
	server.body = `{` + pair + `}`
	same(t, "outcome", outcome(p.Refresh(t.Context(), stored, nil)), "A2 R2")
	form := must(url.ParseQuery(strings.Fields(server.sent[0])[2]))
	same(t, "type", form.Get("client_assertion_type"), "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
	return must(jwt.ParseSigned(form.Get("client_assertion"), []jose.SignatureAlgorithm{jose.SignatureAlgorithm(algorithm)}))
}

func TestAPrivateKeyInAnyUsualFormSignsAFreshAssertionForEachRequest(t *testing.T) {
	rsaKey, ecKey := must(rsa.GenerateKey(rand.Reader, 2048)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	edKey := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	pkcs8 := asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(edKey)))
	for _, c := range []struct {
		key                            crypto.Signer
		text, settings, algorithm, kid string
	}{
		{rsaKey, asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey)), "key_id = 'k1'", "RS256", "k1"},
		{rsaKey, asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(rsaKey))), "key_algorithm = 'PS256'", "PS256", ""},
		{ecKey, asPEM("EC PARAMETERS", []byte{0}) + asPEM("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(ecKey))), "", "ES256", ""},
		{ecKey, string(must(jose.JSONWebKey{Key: ecKey, KeyID: "k2"}.MarshalJSON())), "", "ES256", "k2"},
		{edKey, strings.ReplaceAll(pkcs8, "\n", "\r\n"), "", "EdDSA", ""},
		{edKey, strings.ReplaceAll(pkcs8, "\n", `\n`), "", "EdDSA", ""},
	} {
		p := mustLoad(t, "oauth2", exampleURLs+"issuer = '"+issuer+"'\n"+c.settings, Options{PrivateKey: secret.Value(c.text)})
		ids := map[string]bool{}
		for range 2 {
			var got jwt.Claims
			token := lastAssertion(t, p, c.algorithm)
			same(t, "signature", token.Claims(c.key.Public(), &got), nil)
			same(t, "claims", got.ValidateWithLeeway(jwt.Expected{Issuer: "ID", Subject: "ID", AnyAudience: []string{issuer}}, 0), nil)
			same(t, "life", got.Expiry.Time().Sub(got.IssuedAt.Time()), 5*time.Minute)
			same(t, "key id", token.Headers[0].KeyID, c.kid)
			ids[got.ID] = true
		}
		same(t, "distinct ids", len(ids), 2)
	}
}

func TestMicrosoftIsSentTheCertificatesThumbprintAndItsTokenURL(t *testing.T) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	certificate := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key))
	text := asPEM("CERTIFICATE", certificate) + asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
	p := mustLoad(t, "microsoft", "", Options{PrivateKey: secret.Value(text)})

	token, thumbprint := lastAssertion(t, p, "ES256"), sha256.Sum256(certificate)

	var got jwt.Claims
	same(t, "signature", token.Claims(key.Public(), &got), nil)
	same(t, "audience", got.Audience[0], p.settings.TokenURL)
	same[any](t, "thumbprint", token.Headers[0].ExtraHeaders["x5t#S256"], base64.RawURLEncoding.EncodeToString(thumbprint[:]))
}

func TestAKeyThatCannotSignIsRefusedAtTheStart(t *testing.T) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	good := asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
	for _, c := range []struct{ text, settings, key, remedy string }{
		{"not a key", "", "private_key", "PEM"},
		{good + good, "", "private_key", "one unencrypted"},
		{asPEM("ENCRYPTED PRIVATE KEY", []byte("x")), "", "private_key", "unencrypted"},
		{string(must(jose.JSONWebKey{Key: key.Public()}.MarshalJSON())), "", "private_key", "a private key"},
		{asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(must(rsa.GenerateKey(rand.Reader, 1024)))), "", "private_key", "2048"},
		{good, "key_algorithm = 'HS256'", "key_algorithm", `use "ES256"`},
		{good, "client_auth = 'basic'", "private_key", "remove the key"},
	} {
		_, err := load(t, "oauth2", exampleURLs+c.settings, Options{PrivateKey: secret.Value(c.text)})
		if same(t, c.remedy, problems(err), c.key); err != nil {
			contains(t, err.Error(), c.remedy)
		}
	}
}

func TestAnInvalidGrantThatBlamesTheAssertionIsNotTheUsersDoing(t *testing.T) {
	key := secret.Value(asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))))))
	const badSignature = "invalid signature (go-jose/go-jose: error in cryptographic primitive)"
	refusing := func(key secret.Value, settings, text string, ahead time.Duration) *Provider {
		p := mustLoad(t, "oauth2", exampleURLs+settings, Options{PrivateKey: key})
		server := intercept(p)
		server.status, server.body = http.StatusBadRequest, `{"error":"invalid_grant","error_description":"`+text+`"}`
		server.header = http.Header{"Date": {time.Now().Add(ahead).UTC().Format(http.TimeFormat)}}
		return p
	}
	class := func(_ connection.Tokens, err error) connection.Class {
		failure, _ := errors.AsType[*connection.Failure](err)
		return failure.Class
	}
	for _, c := range []struct {
		key            secret.Value
		settings, text string
		ahead          time.Duration
		want           connection.Class
	}{
		{key, "", badSignature, 0, connection.ByOperator},
		{key, "", "signature algorithm not supported", 0, connection.ByOperator},
		{key, "", "audience is not valid: Audience must contain client_id", 0, connection.ByOperator},
		{key, "", "issuedAt of token is in the future: (iat: 1)", -time.Hour, connection.ByOperator},
		{key, "", "The Client Assertion is invalid", 0, connection.ByOperator},
		{key, "", "token has expired", time.Hour, connection.ByOperator},
		{key, "", "token has expired", 0, connection.ByUser},
		{key, "", "refresh token has expired", time.Hour, connection.ByUser},
		{key, "", "the refresh token has an invalid signature (bad key)", 0, connection.ByUser},
		{key, "", "", 0, connection.ByUser},
		{key, "errors = [{ text = 'invalid signature', means = 'dead_grant' }]", badSignature, 0, connection.ByUser},
		{"", "", badSignature, 0, connection.ByUser},
	} {
		p := refusing(c.key, c.settings, c.text, c.ahead)
		same(t, c.settings+c.text, class(p.Refresh(t.Context(), stored, nil)), c.want)
	}

	p := refusing(key, "", badSignature, 0)
	same(t, "at a sign-in", class(p.Exchange(t.Context(), signIn, p.ReadCallback(url.Values{"code": {"C"}}))), connection.ByTime)
}
