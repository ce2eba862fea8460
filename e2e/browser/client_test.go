//go:build unix

package browser

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

func TestKeeperRestartsAndWorksWhileDiscoveryIsDown(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		s := newScene(newKeeper(t), m, registration{})
		s.connect()
		equal(t, "discoveries", s.server.books().discoveries, 1)

		s.server.with(func() { s.server.discoveryDown = true })
		s.restart(withSecret(clientSecret))
		s.refreshes()

		// Metadata that is due for renewal serves too.
		check(t, s.Stop())
		s.ageMetadata()
		s.restart(withSecret(clientSecret))
		s.refreshes()
		s.connect()
		s.works()
		equal(t, "requests for the metadata that failed", s.server.books().discoveriesFailed > 0, true)
		s.mailedOnly(operator, 0)
	})
}

func (s scene) ageMetadata() {
	s.t.Helper()
	files, err := filepath.Glob(filepath.Join(s.Dir, "state", "*", "issuer-*.json"))
	check(s.t, err)
	equal(s.t, "files of metadata", len(files), 1)
	then := time.Now().AddDate(0, -1, 0)
	check(s.t, os.Chtimes(files[0], then, then))
}

func rsaKey(t *testing.T) crypto.Signer {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	check(t, err)
	return key
}

func p256Key(t *testing.T) crypto.Signer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	return key
}

func TestAClientAuthenticatesByPrivateKeyJWT(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		t.Parallel()
		for name, newKey := range map[string]func(*testing.T) crypto.Signer{"RSA": rsaKey, "P-256": p256Key} {
			t.Run(name, func(t *testing.T) {
				s := newScene(newKeeper(t), m, registration{key: newKey(t)})
				s.connect()
				s.refreshes()
				s.refreshes()
				token := s.token(firm)

				_, err := rig.Call[struct{}](s.Node, http.MethodDelete, rig.Path(firm), nil)
				check(t, err)

				b := s.server.books()
				equal(t, "refusals", strings.Join(b.refusals, " "), "")
				equal(t, "token requests with an assertion alone", b.assertions, b.tokenRequests)
				if _, err := s.server.whose(token); err == nil {
					t.Error("removing the connection did not revoke its grant")
				}
			})
		}
	})
}

func TestAWrongSecretHaltsTheProviderAndMailsNoUser(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		s := newScene(newKeeper(t), m, registration{accessLife: shortLife})
		s.connect()
		link := s.link(firm, api.LinkRequest{})

		s.restart(withSecret("not-the-secret"))
		s.awaitProvider("staff", "halted")
		s.mail(operator, 1)
		for range 3 {
			_, err := s.Refresh(firm)
			equal(t, "a refresh is refused", err != nil, true)
		}
		newBrowser(t).open(link).shows("Continue to staff") // a sign-in could prove the credentials
		equal(t, "refusals", strings.Join(slices.Compact(slices.Clone(s.server.books().refusals)), " "), "invalid_client")
		s.mailedOnly(operator, 1)

		s.restart(withSecret(clientSecret))
		s.server.awaitRotations(1)
		s.works()
		s.awaitStatus(firm, connection.Active)
		s.mailedOnly(rig.Address(firm), 0)
	})
}

// zitadel answers each of these with invalid_grant, as if the user had revoked access.
func TestARefusedAssertionHaltsTheProviderAndMailsNoUser(t *testing.T) {
	forEachMake(t, func(t *testing.T, m serverMake) {
		key := p256Key(t)
		s := newScene(newKeeper(t), m, registration{key: key})
		s.connect()
		right := withKey(t, key)
		_, unsupported, err := ed25519.GenerateKey(nil)
		check(t, err)

		for _, wrong := range []string{
			withKey(t, p256Key(t)),
			withKey(t, unsupported),
			strings.Replace(right, keyID, "second-key", 1),
			right + "\nassertion_audience = 'https://other.example'",
		} {
			s.restart(wrong)
			_, _ = s.Refresh(firm) // which is refused
			s.awaitProvider("staff", "halted")

			s.restart(right)
			s.refreshes()
		}
		s.awaitStatus(firm, connection.Active)
		s.mailedOnly(rig.Address(firm), 0)
	})
}
