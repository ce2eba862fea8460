package providers

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// world is one simulated provider and the client configured for it, inside a synctest bubble.
type world struct {
	*Provider
	t       *testing.T
	sim     *sandbox.Provider
	browser *sandbox.Browser
}

func simulate(t *testing.T, kind sandbox.Kind, run func(t *testing.T, w world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		network := sandbox.NewNetwork()
		sim, err := sandbox.Start(kind, sandbox.Options{Network: network, RedirectURI: back, RateLimit: -1})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(sim.Close)
		_, section, _ := strings.Cut(sim.Section("p"), "[providers.p]")
		run(t, world{mustLoad(t, "p", section, Options{Dial: network.Dial}), t, sim, sandbox.NewBrowser(network)})
	})
}

func (w world) consent(a Authorization, account string) Callback {
	w.t.Helper()
	link, err := w.AuthorizeURL(w.t.Context(), a)
	if err != nil {
		w.t.Fatal(err)
	}
	address, err := w.browser.Callback(link, account)
	if err != nil {
		w.t.Fatal(err)
	}
	_, query, _ := strings.Cut(address, "?")
	values, err := url.ParseQuery(query)
	if err != nil {
		w.t.Fatal(err)
	}
	return w.ReadCallback(values)
}

func (w world) seed() connection.Grant {
	return connection.Grant{RefreshToken: secret.Value(w.sim.Seed("123456789").RefreshToken)}
}

// refresh keeps a rotated token in the grant.
func (w world) refresh(g *connection.Grant) (connection.Tokens, error) {
	tokens, err := w.Refresh(w.t.Context(), *g, nil)
	if tokens.RefreshToken != "" {
		g.RefreshToken = tokens.RefreshToken
	}
	return tokens, err
}

func TestAGrantLivesAndDiesAtEachSimulatedProvider(t *testing.T) {
	const account = "123456789"
	for _, kind := range sandbox.Kinds() {
		t.Run(string(kind), func(t *testing.T) {
			simulate(t, kind, func(t *testing.T, w world) {
				a := Authorization{State: secret.New().Reveal(), Verifier: secret.New()}
				callback := w.consent(a, account)
				same(t, "callback", callback.State+callback.Error, a.State)
				first, err := w.Exchange(t.Context(), a, callback)
				if err != nil {
					t.Fatal(err)
				}
				who := first.Account
				if who.ID == "" {
					if who, err = w.Identify(t.Context(), first); err != nil {
						t.Fatal(err)
					}
				}
				same(t, "knows the account", who.ID == account, w.Preset() != "transeu")
				same(t, "knows the grant's end", first.GrantLife == 90*duration.Day, kind == sandbox.Transact)
				same(t, "the code again", outcome(w.Exchange(t.Context(), a, callback)), "user invalid_grant")

				grant := w.seed()
				for range 4 {
					time.Sleep(10 * time.Minute)
					tokens, err := w.refresh(&grant)
					if err != nil || tokens.AccessLife == 0 {
						t.Fatal(outcome(tokens, err))
					}
					same(t, "account", tokens.Account.ID, first.Account.ID)
					status, _ := w.sim.Call(tokens.AccessToken.Reveal())
					same(t, "the API's answer", status, http.StatusOK)
				}
				same(t, "replays", w.sim.Books().Replays, 0)

				if w.CanRevoke() {
					same(t, "revoke", w.Revoke(t.Context(), grant), nil)
				} else {
					w.sim.Revoke(account)
				}
				same(t, "after revocation", outcome(w.refresh(&grant)), "user invalid_grant")

				grant = w.seed()
				w.sim.SetClientSecret("another")
				same(t, "with an old secret", outcome(w.refresh(&grant)), "operator invalid_client")
				same(t, "wrong secrets sent", w.sim.Books().WrongSecrets, 1)
			})
		})
	}
}

func TestTransactsRedirectErrorsEachHaveTheirOwnAdvice(t *testing.T) {
	simulate(t, sandbox.Transact, func(t *testing.T, w world) {
		seen := map[string]bool{w.advice(otherError): true}
		for _, code := range []string{
			"invalid_state", "unsupported_response_type", "invalid_scope", "missing_attestation", "forbidden_requested_scopes", "access_denied",
		} {
			w.sim.RefuseNextConsent(code)
			callback := w.consent(signIn, "")
			same(t, "error", callback.Error, code)
			same(t, code+" repeats other advice", seen[callback.Advice], false)
			seen[callback.Advice] = true
		}
		contains(t, w.ConsentNote(), "super user", "MFA")
	})
}

func TestAnImportedTransactTokenTellsWhoseItIsAndWhenItEnds(t *testing.T) {
	simulate(t, sandbox.Transact, func(t *testing.T, w world) {
		seeded := w.sim.Seed("123456789")
		account, access, grant := w.Inspect(secret.Value(seeded.AccessToken), secret.Value(seeded.RefreshToken))
		same(t, "account", account.ID, "123456789")
		same(t, "access expiry", access.Unix(), seeded.AccessExpiresAt.Unix())
		same(t, "grant expiry", grant.Unix(), seeded.RefreshExpiresAt.Unix())

		_, _, grant = mustLoad(t, "oauth2", exampleURLs, Options{}).Inspect("", secret.Value(seeded.RefreshToken))
		same(t, "believed without trust_claims", grant.IsZero(), true)
	})
}

func TestThePasswordGrantWorksAtTransEUAndExplainsASharedAddress(t *testing.T) {
	simulate(t, sandbox.TransEULegacy, func(t *testing.T, w world) {
		w.sim.AddUser("100-1", "accounts@example.com", "pass word+1")
		w.sim.AddUser("100-2", "accounts@example.com", "another")

		_, err := w.Password(t.Context(), "100-1", "pass word+1", map[string]string{"source": "transplace"})
		same(t, "error", err, nil)
		same(t, "source", w.sim.Account("100-1").Source, "transplace")
		same(t, "wrong password", outcome(w.Password(t.Context(), "100-1", "wrong", nil)), "user invalid_grant")

		_, err = w.Password(t.Context(), "accounts@example.com", "another", nil)
		same(t, "shared address", failed(err), "user not_unique_username")
		failure, _ := errors.AsType[*connection.Failure](err)
		contains(t, failure.Advice, "TransId")
	})
}

func TestAProviderThatNeverAnswersIsGivenUpOnWithoutASecondRequest(t *testing.T) {
	simulate(t, sandbox.Class, func(t *testing.T, w world) {
		grant, start := w.seed(), time.Now()
		w.sim.Inject(sandbox.Fault{Hang: true})
		same(t, "outcome", outcome(w.Refresh(context.Background(), grant, nil)), "time unanswered")
		same(t, "waited", time.Since(start), callTimeout)
		same(t, "requests", w.sim.Books().TokenRequests, 1)
	})
}

func TestACallerThatCanEndItsCallDecidesHowLongToWait(t *testing.T) {
	simulate(t, sandbox.Class, func(t *testing.T, w world) {
		grant := w.seed()
		w.sim.Inject(sandbox.Fault{Delay: 2 * callTimeout})
		_, err := w.refresh(&grant)
		same(t, "error", err, nil)
	})
}
