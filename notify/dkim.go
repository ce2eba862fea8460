package notify

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"regexp"

	"github.com/emersion/go-msgauth/dkim"
	gomail "github.com/wneessen/go-mail"

	"keeper/internal/base/secret"
)

// DKIMKey signs mail for the domain of its From address.
type DKIMKey struct {
	selector string
	private  func() crypto.Signer // behind a func, so that printing the settings cannot show it
	record   string
}

// ErrDKIMSelector is NewDKIMKey's error when the selector, and not the key, is at fault.
var ErrDKIMSelector = errors.New(`not a selector; use letters, digits and hyphens, as in "keeper"`)

var selectorPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9-]{0,62}(\.[A-Za-z0-9][A-Za-z0-9-]{0,62}){0,2}$`)

// NewDKIMKey reads an RSA or Ed25519 private key in PEM. Its errors never quote the key.
func NewDKIMKey(pem secret.Value, selector string) (*DKIMKey, error) {
	const remedy = "; make one with `openssl genrsa -out dkim.pem 2048`"
	if !selectorPattern.MatchString(selector) {
		return nil, ErrDKIMSelector
	}
	private, err := gomail.PrivKeyFromPEM([]byte(pem.Reveal()))
	if err != nil {
		return nil, errors.New("not an RSA or Ed25519 private key in PEM, with no passphrase" + remedy)
	}
	k := &DKIMKey{selector: selector, private: func() crypto.Signer { return private }}
	switch public := private.Public().(type) {
	case ed25519.PublicKey:
		k.record = "v=DKIM1; k=ed25519; p=" + base64.StdEncoding.EncodeToString(public)
	case *rsa.PublicKey:
		der, err := x509.MarshalPKIXPublicKey(public)
		if err != nil || public.N.BitLen() < 1024 { // RFC 8301
			return nil, errors.New("receivers ignore an RSA key of under 1024 bits" + remedy)
		}
		k.record = "v=DKIM1; k=rsa; p=" + base64.StdEncoding.EncodeToString(der)
	}
	return k, nil
}

// DKIMRecord is the name and the text of the DNS record by which receivers check signatures. Both are
// empty if mail is not signed.
func (m *Mailer) DKIMRecord() (name, text string) {
	k := m.settings.DKIM
	if k == nil {
		return "", ""
	}
	return k.selector + "._domainkey." + m.settings.senderDomain(), k.record
}

// signedHeaders that are absent are signed as absent, so none can be added on the way.
var signedHeaders = []string{
	"From", "To", "Reply-To", "Subject", "Date", "Message-ID", "MIME-Version", "Content-Type",
	"Auto-Submitted", "List-Unsubscribe", "List-Unsubscribe-Post",
}

// sign does not use go-mail's signer, which folds a long list of headers in the middle of a name and so spoils the signature.
func (k *DKIMKey) sign(domain string, data []byte) ([]byte, error) {
	var signed bytes.Buffer
	err := dkim.Sign(&signed, bytes.NewReader(data), &dkim.SignOptions{
		Domain: domain, Selector: k.selector, Signer: k.private(), HeaderKeys: signedHeaders,
		HeaderCanonicalization: dkim.CanonicalizationRelaxed, BodyCanonicalization: dkim.CanonicalizationRelaxed,
	})
	return signed.Bytes(), err
}
