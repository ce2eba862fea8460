package jobs

import (
	"errors"
	"maps"
	"net/url"
	"path"
	"strings"
	"sync"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
)

// maxTries is how many callbacks in a row may fail.
const maxTries = 20

func TestWrongAccountOrMissingRefreshTokenChangesNothing(t *testing.T) {
	t.Parallel()
	for _, kind := range []sandbox.Kind{sandbox.Transact, sandbox.Fortis, sandbox.Fractal, sandbox.OAuth2} {
		t.Run(string(kind), func(t *testing.T) {
			simulate(t, func(w *world) {
				sim := w.one(kind, sandbox.Options{})
				w.must(w.refreshNow("a")) // an import's account is learned here at the latest
				before, link := w.get("a"), w.linkOf("a")
				w.wantError(w.follow(link, "someone-else"), connection.ErrWrongAccount)
				sim.Inject(sandbox.Fault{Times: 1, Edit: func(f map[string]any) { delete(f, "refresh_token") }})
				w.wantError(w.follow(link, "a"), connection.ErrNoRefreshToken)
				equal(w, "refresh token", w.get("a").Grant.RefreshToken, before.Grant.RefreshToken)
				w.wantGood("a")

				w.must(w.follow(link, "a"))
				w.wantError(w.follow(link, "a"), ErrLinkUsed)
				equal(w, "revocations", sim.Books().Revocations, 0)
			})
		})
	}
}

func TestScannerSpendsNoLink(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.provider(sandbox.Class, sandbox.Options{})
		w.boot()
		link := w.invite(sandbox.Class, "a")
		w.diskFull.Store(true) // so nothing here can have been stored
		for range 100 {
			_, _, _, err := w.BeginSignIn(w.ctx, path.Base(link))
			w.must(err)
		}
		w.diskFull.Store(false)
		w.restart()
		w.must(w.follow(link, "a"))
		w.wantGood("a")
	})
}

func TestForgedReplayedOrCrossProviderCallbackReachesNoProvider(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim, other := w.provider(sandbox.OAuth2, sandbox.Options{Latency: time.Second}), w.provider(sandbox.Fractal, sandbox.Options{})
		w.boot()
		link := w.invite(sandbox.OAuth2, "a")
		stale, err := w.consent(link, "a")
		w.must(err)
		w.pass(3 * time.Hour)
		cb, err := w.consent(link, "a")
		w.must(err)
		with := func(state string) url.Values {
			query := maps.Clone(cb.query)
			query.Set("state", state)
			return query
		}
		for _, forged := range []callback{
			stale,
			{cb.provider, cb.query, nil},
			{cb.provider, cb.query, stale.cookies},
			{cb.provider, cb.query, []string{path.Base(link)}},
			{cb.provider, with(""), cb.cookies},
			{cb.provider, with("guess"), cb.cookies},
			{"fractal", cb.query, cb.cookies},
			{"nobody", cb.query, cb.cookies},
		} {
			w.wantError(w.finishAt(forged), ErrBadCallback)
		}
		w.wantStatus("a", connection.Pending, "")

		var clicks sync.WaitGroup
		for range 3 {
			clicks.Go(func() {
				if err := w.finishAt(cb); err != nil && !errors.Is(err, ErrLinkUsed) {
					t.Error(err)
				}
			})
		}
		clicks.Wait()
		equal(w, "requests", sim.Books().TokenRequests+other.Books().TokenRequests, 1)
		w.wantGood("a")
	})
}

func TestHolderOfALinkCannotHammerTheProvider(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{}, "rate_limit = 0")
		w.boot()
		cb, err := w.consent(w.invite(sandbox.OAuth2, "a"), "a")
		w.must(err)
		cb.query.Set("code", "junk")
		for range 200 {
			err = w.finishAt(cb)
		}
		w.wantError(err, ErrTooOften)
		equal(w, "requests", sim.Books().TokenRequests, maxTries)
		equal(w, "state", w.providerState(sandbox.OAuth2).State, ProviderOK)
	})
}

func TestExpiredLinkMailsANewOneWithinLimits(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.sweep = "@every 1h"
		w.provider(sandbox.Class, sandbox.Options{})
		w.boot()
		link := w.invite(sandbox.Class, "a")
		w.pass(31 * day)
		w.wantError(w.follow(link, "a"), ErrLinkExpired)
		for i := range 100 {
			if _, err := w.RequestLink(w.ctx, path.Base(link)); (err == nil) != (i%6 == 0 && i < 30) {
				t.Fatalf("request %d: %v", i, err)
			}
			w.pass(10 * time.Minute)
		}
		w.must(w.follow(w.wantMail(address("a"), 5)[0].Link("/r/"), "a"))
	})
}

func TestLinkOfARemovedConnectionDoesNotOpenItsSuccessor(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.provider(sandbox.Class, sandbox.Options{})
		w.boot()
		old := w.invite(sandbox.Class, "a")
		_, err := w.Remove(w.ctx, "a")
		w.must(err)
		w.invite(sandbox.Class, "a")
		w.wantError(w.follow(old, "a"), ErrBadLink)
	})
}

func TestReturnToMustBeAWebAddress(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.one(sandbox.Class, sandbox.Options{})
		for _, bad := range []string{"javascript:alert(1)", "//example.com", "/path", "https://user@example.com", "https://example.com/\r\nX: y", "https://example.com/" + strings.Repeat("a", 1000)} {
			if _, err := w.Link(w.ctx, "a", false, bad); err == nil {
				t.Errorf("%q was accepted", bad)
			}
		}
		longest := "https://example.com/" + strings.Repeat("a", 1000-20)
		link, err := w.Link(w.ctx, "a", false, longest)
		w.must(err)
		w.must(w.follow(link.URL, "a"))
	})
}

func TestPasswordGrantConnectsAndExplainsASharedAddress(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.TransEULegacy, sandbox.Options{})
		sim.AddUser("a", "shared@example.com", "hunter2-password")
		sim.AddUser("b", "shared@example.com", "other")
		w.boot()
		w.invite(sandbox.TransEULegacy, "a")
		_, err := w.Password(w.ctx, "a", "shared@example.com", "hunter2-password")
		if f, ok := errors.AsType[*connection.Failure](err); !ok || f.Code != "not_unique_username" || f.Advice == "" {
			t.Fatalf("got %#v", err)
		}
		_, err = w.Password(w.ctx, "a", "a", "hunter2-password")
		w.must(err)
		w.wantGood("a")
		equal(w, "password in the log", strings.Contains(w.logged.text(), "hunter2"), false)
	})
}

func TestSignInsThatSucceedAreNotLimited(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.OAuth2, sandbox.Options{}, "rate_limit = 0")
		for range 2 * maxTries {
			w.must(w.follow(w.linkOf("a"), "a"))
		}
		equal(w, "grants given", sim.Books().Exchanges, 2*maxTries)
	})
}
