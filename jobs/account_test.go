package jobs

import (
	"encoding/base64"
	"errors"
	"net/http"
	"sync"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
)

// oneGrant starts keeper with connections a and b, at a provider where a new grant ends its account's last.
func (w *world) oneGrant() *sandbox.Provider {
	sim := w.provider(sandbox.OAuth2, sandbox.Options{}, "one_grant_per_account = true")
	w.boot()
	w.connect(sandbox.OAuth2, "a")
	w.connect(sandbox.OAuth2, "b")
	return sim
}

// supersede is follow at such a provider.
func (w *world) supersede(link, account string) error {
	cb, err := w.consent(link, account)
	w.must(err)
	w.sims[cb.provider].Revoke(account)
	return w.finishAt(cb)
}

func (w *world) wantTakenBy(err error, holder string) {
	w.t.Helper()
	if taken, ok := errors.AsType[*connection.AccountTakenError](err); !ok || taken.Holder != holder {
		w.t.Fatalf("got %v, want the grant to go to %s", err, holder)
	}
}

// wantNobodyTroubled lets every connection be refreshed, and any refusal be confirmed.
func (w *world) wantNobodyTroubled(ids ...string) {
	w.t.Helper()
	w.pass(90 * time.Minute)
	w.wantGood(ids...)
	w.wantUserMail(0)
}

func TestALinkCompletedAsAnothersAccountRenewsThatConnection(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.oneGrant()
		w.put("b", connection.Fields{Muted: new(true)})
		link := w.linkOf("a")

		err := w.supersede(link, "b")
		w.wantTakenBy(err, "b")
		w.wantError(err, connection.ErrWrongAccount)
		w.wantNobodyTroubled("a", "b")
		w.wantMail(operator, 0)
		equal(w, "b is still muted", w.get("b").Muted, true)

		w.wantError(w.supersede(link, "nobody's"), connection.ErrWrongAccount)
		w.must(w.supersede(link, "a"))
		w.wantGood("a", "b")
	})
}

func TestAMistakenEditOfAnAccountCostsNoGrantThatASignInEnds(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.oneGrant()
		w.put("a", connection.Fields{Account: new("typo")})
		w.wantError(w.supersede(w.linkOf("a"), "nobody's"), connection.ErrWrongAccount)
		w.must(w.supersede(w.linkOf("a"), "a"))

		id := w.get("b").Account.ID
		w.put("b", connection.Fields{Account: new("typo")})
		equal(w, "flagged", w.get("b").OtherAccount(), id)
		w.put("b", connection.Fields{Account: &id})
		equal(w, "flagged once corrected", w.get("b").OtherAccount(), "")
		w.wantTakenBy(w.supersede(w.linkOf("a"), "b"), "b")

		w.wantNobodyTroubled("a", "b")
		w.wantText(w.alerted(), "The account on file was typo", "accepted the sign-in")
	})
}

func TestTwoConnectionsThatChooseOneAccountLeaveItWithTheFirst(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.oneGrant()
		// Connections that only claim the account fill several pages of a list before the one that works.
		for _, id := range numbered("0-", 520) {
			w.put(id, connection.Fields{Provider: "oauth2", Email: address(id), Account: new("b")})
		}
		link := w.invite(sandbox.OAuth2, "c")

		w.wantTakenBy(w.supersede(link, "b"), "b")
		w.wantTakenBy(w.supersede(link, "b"), "b")
		w.wantStatus("c", connection.Pending, "")
		w.wantNobodyTroubled("b")
		w.wantText(w.wantMail(operator, 1)[0].Text, "connection c", "connection b has")
		w.must(w.supersede(link, "c"))
	})
}

func TestAGrantIsPassedOnToAnotherSectionOfTheSameClientOnly(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{}, "one_grant_per_account = true")
		w.sims["twin"], w.overrides["twin"] = sim, ""
		sim.AllowRedirect(publicURL + "/callback/twin")
		w.provider(sandbox.Fractal, sandbox.Options{})
		w.boot()
		w.connect(sandbox.Fractal, "b")
		w.must(w.follow(w.invite("twin", "twin-b"), "b"))
		w.pass(time.Second)
		w.must(w.refreshNow("b"))

		w.wantTakenBy(w.supersede(w.invite(sandbox.OAuth2, "c"), "b"), "twin-b")
		w.wantNobodyTroubled("b", "twin-b")
	})
}

func TestARenewalThatHasEndedTheOldGrantIsKeptThoughItLacksAScope(t *testing.T) {
	t.Parallel()
	for _, link := range []string{"a", "b"} {
		simulate(t, func(w *world) {
			w.oneGrant().Inject(sandbox.Fault{Times: 1, Edit: func(reply map[string]any) { reply["scope"] = "openid" }})
			equal(w, "the sign-in is accepted", w.supersede(w.linkOf(link), "a") == nil, link == "a")
			equal(w, "missing scopes", len(w.MissingScopes(w.get("a"))), 1)
			w.wantNobodyTroubled("a", "b")
		})
	}
}

func TestARefreshInFlightDoesNotUndoAGrantThatIsPassedOn(t *testing.T) {
	t.Parallel()
	slow := func(sandbox.TokenRequest) { time.Sleep(5 * time.Second) }
	for _, fault := range []sandbox.Fault{{OnArrival: slow}, {OnAnswer: slow}} { // it is refused; it brings dead tokens
		simulate(t, func(w *world) {
			fault.Times, fault.Account = 1, "b"
			w.oneGrant().Inject(fault)
			var refresh sync.WaitGroup
			refresh.Go(func() { _ = w.refreshNow("b") })
			w.pass(time.Second)
			w.wantTakenBy(w.supersede(w.linkOf("a"), "b"), "b")
			refresh.Wait()
			w.wantStatus("b", connection.Active, "")
			w.wantNobodyTroubled("a", "b")
		})
	}
}

func TestOfTwoSignInsAtOnceToOneAccountTheLaterGrantIsKept(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.oneGrant()
		end := func(sandbox.TokenRequest) { sim.Revoke("z") }
		sim.Inject(sandbox.Fault{Times: 1, OnArrival: end, Delay: 5 * time.Second})
		sim.Inject(sandbox.Fault{Times: 1, OnArrival: end})
		first, second := w.invite(sandbox.OAuth2, "c"), w.invite(sandbox.OAuth2, "d")

		slow := make(chan error, 1)
		go func() { slow <- w.follow(first, "z") }()
		w.pass(time.Second)
		w.wantTakenBy(w.follow(second, "z"), "c")
		w.must(<-slow)
		w.wantNobodyTroubled("c")
	})
}

func TestAGrantThatIsPassedOnOutlivesAFullDiskAndARestart(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.oneGrant()
		sim.Inject(sandbox.Fault{Times: 1, OnAnswer: func(sandbox.TokenRequest) { w.diskFull.Store(true) }})
		w.wantUnavailable(w.supersede(w.linkOf("a"), "b"))
		w.halt()
		w.diskFull.Store(false)
		w.boot()
		w.wantNobodyTroubled("a", "b")
	})
}

func idTokenOf(subject string) sandbox.Fault {
	return sandbox.Fault{Edit: func(reply map[string]any) {
		reply["id_token"] = "e30." + base64.RawURLEncoding.EncodeToString([]byte(`{"sub":"`+subject+`"}`)) + ".signature"
	}}
}

func TestARefreshThatNamesAnotherAccountIsKeptAndFlagged(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{})
		w.boot()
		w.connect(sandbox.OAuth2, "a")
		accounts := func() string { return w.get("a").Account.ID + " " + w.get("a").OtherAccount() }

		lift := sim.Inject(idTokenOf("z"))
		w.wantNobodyTroubled("a")
		w.restart()
		equal(w, "the account and the other", accounts(), "a z")
		w.wantText(w.wantMail(operator, 1)[0].Text, "the account a", "named z")
		w.wantError(w.follow(w.linkOf("a"), "z"), connection.ErrWrongAccount)

		lift()
		lift = sim.Inject(idTokenOf("a"))
		w.must(w.refreshNow("a"))
		equal(w, "once it is named again", accounts(), "a ")

		lift()
		sim.Inject(idTokenOf("z"))
		w.must(w.refreshNow("a"))
		w.put("a", connection.Fields{Account: new("z")})
		equal(w, "once the operator agrees", accounts(), "z ")
	})
}

func TestARevocationByAccessTokenRefreshesOneThatHasExpired(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{}, "keep = 'grant'", "revoke = { token = 'access' }")
		w.boot()
		for _, id := range []string{"fresh", "stale", "kept", "down"} {
			w.connect(sandbox.OAuth2, id)
		}
		remove := func(id string, refreshes int) Removal {
			before := sim.Books().Refreshes
			removal, err := w.Remove(w.ctx, id)
			w.must(err)
			equal(w, "refreshes for "+id, sim.Books().Refreshes-before, refreshes)
			equal(w, "what is said of "+id+" is true", removal.Revoked, !sim.Revoke(id))
			return removal
		}
		equal(w, "revoked", remove("fresh", 0).Revoked, true)
		w.pass(2 * time.Hour)
		equal(w, "revoked", remove("stale", 1).Revoked, true)

		_, err := w.Forget(w.ctx, "kept")
		w.must(err)
		equal(w, "a grant that is to be kept is not spent", sim.Books().Refreshes, 1)

		sim.Inject(refusal(http.StatusServiceUnavailable, "temporarily_unavailable", 0))
		w.wantText(remove("down", 0).Why, "needs a working access token", "503")
		w.wantUserMail(0)
	})
}
