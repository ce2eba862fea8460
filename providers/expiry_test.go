package providers

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"strings"
	"testing"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/blame"
)

func TestTheEndOfTheCredentialInUseIsKnown(t *testing.T) {
	key, other := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	until := func(year int, of *ecdsa.PrivateKey) string {
		template := &x509.Certificate{NotAfter: time.Date(year, 3, 1, 9, 0, 0, 0, time.UTC)}
		return asPEM("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, of.Public(), of)))
	}
	private := asPEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
	for _, c := range []struct{ settings, pem, want, warning string }{
		{`client_secret_expires = "2027-03-01"`, "", "client_secret 2027-03-01T00:00:00Z", ""},
		{`client_secret_expires = "2027-03-01T12:00:00+02:00"`, "", "client_secret 2027-03-01T10:00:00Z", ""},
		{"", private + until(2028, key), "certificate 2028-03-01T09:00:00Z", ""},
		{"", until(2040, other) + until(2028, key) + private, "certificate 2028-03-01T09:00:00Z", ""},
		{"", private + until(2028, key) + until(2030, key), "certificate 2028-03-01T09:00:00Z", "has a newer certificate"},
		{"", private + until(2030, key) + until(2028, key), "certificate 2030-03-01T09:00:00Z", ""},
		{"", until(2040, other) + private, "certificate 2040-03-01T09:00:00Z", "for another key"},
		{`client_secret_expires = "2027-03-01"`, private + until(2028, key), "certificate 2028-03-01T09:00:00Z", "is ignored"},
	} {
		p := mustLoad(t, "oauth2", exampleURLs+c.settings, Options{PrivateKey: secret.Value(c.pem)})
		same(t, "expiry", fmt.Sprint(p.Expiry().Of, " ", p.Expiry().At.Format(time.RFC3339)), c.want)
		same(t, "warned", len(p.Warnings()) > 0, c.warning != "")
		contains(t, strings.Join(p.Warnings(), " "), c.warning)
	}
	same(t, "a key alone", mustLoad(t, "oauth2", exampleURLs, Options{PrivateKey: secret.Value(private)}).Expiry(), blame.Expiry{})
}

func TestADateThatCouldBeMisreadIsRefused(t *testing.T) {
	for _, text := range []string{"01/03/2027", "2027-02-30", "0027-03-01", "1803859200", "180d"} {
		_, err := load(t, "oauth2", exampleURLs+"client_secret_expires = '"+text+"'", Options{})
		contains(t, fmt.Sprint(err), "client_secret_expires: write the year, month and day")
	}
}

func TestTheDateIsNoPartOfTheCredentials(t *testing.T) {
	dated := mustLoad(t, "oauth2", exampleURLs+"client_secret_expires = '2027-03-01'", Options{})
	same(t, "fingerprint", dated.Fingerprint(), mustLoad(t, "oauth2", exampleURLs, Options{}).Fingerprint())
}
