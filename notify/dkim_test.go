package notify

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"strings"
	"testing"

	"github.com/emersion/go-msgauth/dkim"

	"keeper/internal/base/secret"
)

func pemOf[K any](key K, err error) secret.Value {
	der, errDER := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(err, errDER); err != nil {
		panic(err)
	}
	return secret.Value(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// The Postfix test, in e2e, has another library verify it too.
func TestTheSignatureVerifiesByTheRecordThatKeeperGives(t *testing.T) {
	_, edwards, err := ed25519.GenerateKey(nil)
	for kind, key := range map[string]secret.Value{"Ed25519": pemOf(edwards, err), "RSA": pemOf(rsa.GenerateKey(rand.Reader, 2048))} {
		office := &postOffice{mode: NoTLS}
		settings := office.open(t)
		settings.From.Address = "connect@bücher.example"
		if settings.DKIM, err = NewDKIMKey(key, "keeper"); err != nil {
			t.Fatal(err)
		}
		name, record := NewMailer(settings).DKIMRecord()
		verify := func(data []byte) error {
			lookUp := func(asked string) ([]string, error) { return []string{map[string]string{name: record}[asked]}, nil }
			found, err := dkim.VerifyWithOptions(bytes.NewReader(data), &dkim.VerifyOptions{LookupTXT: lookUp})
			if err != nil || len(found) != 1 {
				t.Fatalf("%s: %d signatures, %v", kind, len(found), err)
			}
			return found[0].Err
		}
		s := session(t, settings)
		for i, m := range []Message{
			note("a@example.com"),
			{To: "a@example.com", Subject: "No last line", Text: "Text"},
			{To: "a@example.com", ToName: "Paweł Wiśniewski", Subject: strings.Repeat("Połączenie  wygasa ", 8), Text: "Zoë \n.\n\n\n", HTML: "<p>Zoë</p>\n"},
			{To: "a@example.com", Subject: "Reminder", Text: "Text\n", Unsubscribe: "https://connect.example.com/r/stop/" + strings.Repeat("x", 800)},
		} {
			send(t, s, m)
			data := office.received()[i].data
			if err := verify(data); err != nil {
				t.Errorf("%s: %v in\n%s", kind, err, data)
			}
			if verify(append([]byte("Reply-To: other@example.net\r\n"), data...)) == nil || verify(append(data, "More\r\n"...)) == nil {
				t.Errorf("%s: a changed mail passes", kind)
			}
		}
	}
}

func TestAKeyThatCannotSignIsRefused(t *testing.T) {
	for _, key := range []secret.Value{"hunter2", pemOf(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))} {
		_, err := NewDKIMKey(key, "keeper")
		wantError(t, err, "not an RSA or Ed25519 private key", "openssl genrsa")
	}
	if _, err := NewDKIMKey("", "a; d=example.net"); !errors.Is(err, ErrDKIMSelector) {
		t.Errorf("got %v", err)
	}
}
