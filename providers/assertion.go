package providers

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"keeper/internal/base/secret"
)

const (
	assertionLife = 5 * time.Minute
	// assertionLead dates an assertion back, for a server whose clock is behind.
	assertionLead = 30 * time.Second
	minRSABits    = 2048
)

// signer makes RFC 7523 client assertions.
type signer struct {
	key      jose.JSONWebKey
	options  *jose.SignerOptions
	choices  []string // of algorithm, the usual one first
	clientID string
	identity string // changes when anything that the server checks does

	certificate *x509.Certificate // nil if none is beside the key
}

// newSigner returns nil, and reports why, when the key cannot sign.
func newSigner(s Settings, text secret.Value, r *report) *signer {
	key, err := readKey(text.Reveal())
	if err != nil {
		r.fail("private_key", "%v", err)
		return nil
	}
	algorithms := algorithmsFor(key.Key)
	if algorithms == nil {
		r.fail("private_key", "use a private key: RSA of at least %d bits, P-256, P-384, P-521 or Ed25519", minRSABits)
		return nil
	}
	algorithm := cmp.Or(s.KeyAlgorithm, key.Algorithm, algorithms[0])
	if r.oneOf("key_algorithm", algorithm, algorithms...); r.has("key_algorithm") {
		return nil
	}
	if cmp.Or(s.KeyAlgorithm, key.Algorithm) != "" {
		algorithms = []string{algorithm}
	}
	key.KeyID = cmp.Or(s.KeyID, key.KeyID)
	options := (&jose.SignerOptions{}).WithType("JWT")
	certificate := certificateOf(key.Key, key.Certificates, r)
	if certificate != nil { // Microsoft finds the key by its certificate
		thumbprint := sha256.Sum256(certificate.Raw)
		options = options.WithHeader("x5t#S256", base64.RawURLEncoding.EncodeToString(thumbprint[:]))
	}
	if _, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(algorithm), Key: key}, options); err != nil {
		r.fail("private_key", "it cannot sign with %s; use another key, or set key_algorithm", algorithm)
		return nil
	}
	return &signer{
		key: key, options: options, choices: algorithms, clientID: s.ClientID,
		identity: text.Digest() + algorithm + key.KeyID, certificate: certificate,
	}
}

var errKeyForm = errors.New("give one unencrypted private key, as PEM (PKCS #8, PKCS #1 or SEC 1) or as a JWK")

// readKey reads a JWK, or a PEM key with or without its certificate. Its errors quote nothing.
func readKey(text string) (key jose.JSONWebKey, err error) {
	if strings.HasPrefix(strings.TrimSpace(text), "{") {
		if key.UnmarshalJSON([]byte(text)) != nil {
			return key, errKeyForm
		}
		return key, nil
	}
	// An environment variable often has \n for each line break.
	rest := []byte(strings.ReplaceAll(text, `\n`, "\n"))
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			break
		}
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			if key.Key != nil {
				return key, errKeyForm
			}
			key.Key = parsePrivateKey(block.Bytes)
		} else if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			key.Certificates = append(key.Certificates, certificate)
		}
	}
	if key.Key == nil {
		return key, errKeyForm
	}
	return key, nil
}

func parsePrivateKey(der []byte) crypto.PrivateKey {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	return nil
}

// algorithmsFor lists what a key can sign with, the usual one first.
func algorithmsFor(key crypto.PrivateKey) []string {
	switch key := key.(type) {
	case *rsa.PrivateKey:
		if key.N.BitLen() >= minRSABits {
			return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
		}
	case *ecdsa.PrivateKey:
		return map[int][]string{256: {"ES256"}, 384: {"ES384"}, 521: {"ES512"}}[key.Params().BitSize]
	case ed25519.PrivateKey:
		return []string{"EdDSA"}
	}
	return nil
}

// sign uses the first of its algorithms that the server accepts, or the usual one if there is none.
func (s *signer) sign(audience string, accepted []string) (string, error) {
	algorithm := s.choices[max(0, slices.IndexFunc(s.choices, func(choice string) bool { return slices.Contains(accepted, choice) }))]
	inner, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(algorithm), Key: s.key}, s.options)
	if err != nil {
		return "", err
	}
	now := time.Now()
	issued := jwt.NewNumericDate(now.Add(-assertionLead))
	return jwt.Signed(inner).Claims(jwt.Claims{
		Issuer: s.clientID, Subject: s.clientID, Audience: jwt.Audience{audience}, ID: rand.Text(),
		IssuedAt: issued, NotBefore: issued, Expiry: jwt.NewNumericDate(now.Add(assertionLife - assertionLead)),
	}).Serialize()
}

// assertionAudience prefers the issuer, which a server cannot borrow from another as it can a token URL.
func (p *Provider) assertionAudience(at *endpoints) string {
	if audience, _ := fill(p.settings.AssertionAudience, &p.settings); audience != "" {
		return strings.ReplaceAll(audience, "{token_url}", at.token)
	}
	return cmp.Or(at.issuer, p.settings.Issuer, at.token)
}

// assertionFaults begin the descriptions with which zitadel/oidc refuses an assertion.
var assertionFaults = []string{
	"invalid signature (", "signature algorithm not supported", "audience is not valid", "issuedAt of token is",
}

// blamesAssertion reports whether a refusal's text is about the client's assertion. RFC 7523 asks for
// invalid_client then, but some servers say invalid_grant, which would have every user mailed.
// ahead is how far the server's clock is ahead of ours.
func blamesAssertion(text string, ahead time.Duration) bool {
	if text == "token has expired" { // true of the assertion only if the clocks differ by its life
		return ahead > assertionLife-2*assertionLead
	}
	return strings.Contains(plainCode(text), "client_assertion") ||
		slices.ContainsFunc(assertionFaults, func(fault string) bool { return strings.HasPrefix(text, fault) })
}
