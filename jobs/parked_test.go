package jobs

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
)

// A userEndpoint stands in front of a simulator's, and fails as often as it is told to.
type userEndpoint struct {
	*http.Server
	failures atomic.Int64
}

// oneGrantBehind is oneGrant with such an endpoint.
func (w *world) oneGrantBehind() *userEndpoint {
	listener, err := w.net.Listen("")
	w.must(err)
	w.unsaid = "userinfo_url"
	sim := w.provider(sandbox.OAuth2, sandbox.Options{},
		"one_grant_per_account = true", `"userinfo_url" = "http://`+listener.Addr().String()+`/userinfo"`)
	target, err := url.Parse(strings.TrimSuffix(sim.UserinfoURL, "/userinfo"))
	w.must(err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = &http.Transport{DialContext: w.net.Dial, DisableKeepAlives: true}

	e := new(userEndpoint)
	e.Server = &http.Server{Handler: http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if e.failures.Load() > 0 {
			e.failures.Add(-1)
			rw.WriteHeader(http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(rw, r)
	})}
	go e.Serve(listener) //nolint:errcheck // it ends when the test closes it
	w.boot()
	w.connect(sandbox.OAuth2, "a")
	w.connect(sandbox.OAuth2, "b")
	return e
}

func TestOneFailedCallToTheUserEndpointFailsNoSignIn(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		e := w.oneGrantBehind()
		defer e.Close()
		e.failures.Store(1)
		w.must(w.supersede(w.linkOf("a"), "a"))
		equal(w, "failures left", e.failures.Load(), 0)
		w.wantNobodyTroubled("a", "b")
	})
}

func TestGrantWhoseAccountIsUnknownIsKeptUntilItCanBePlaced(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(*world){
		"nothing":          func(*world) {},
		"a crash":          func(w *world) { w.crash(); w.boot() },
		"a second sign-in": func(w *world) { w.wantUnavailable(w.supersede(w.linkOf("a"), "a")) },
		"the old grant's refusal": func(w *world) {
			_, _ = w.refreshNow("a"), w.refreshNow("b") // one of them is refused
		},
		"a renamed section": func(w *world) {
			w.sims["renamed"], w.overrides["renamed"] = w.sims["oauth2"], w.overrides["oauth2"]
			delete(w.overrides, "oauth2")
			w.Reload(w.config())
			_, _, err := w.Move(w.ctx, "oauth2", "renamed", false)
			w.must(err)
			_, _ = w.refreshNow("a"), w.refreshNow("b")
		},
		"a new address": func(w *world) { w.put("a", connection.Fields{Email: "new@example.com"}) },
	} {
		for _, account := range []string{"a", "b"} {
			t.Run(name+" as "+account, func(t *testing.T) {
				simulate(t, func(w *world) {
					e := w.oneGrantBehind()
					defer e.Close()
					e.failures.Store(1000)
					w.wantUnavailable(w.supersede(w.linkOf("a"), account))
					w.pass(time.Minute)
					meanwhile(w)
					o, err := w.Overview(w.ctx)
					w.must(err)
					equal(w, "entries of the outbox that are shown", len(o.Outbox.Queued)+o.Outbox.Webhooks.Queued, 0)

					w.pass(10 * time.Minute)
					w.wantText(w.alerted(), "connection a", "keeps the new one")
					equal(w, "called dead", w.count(connection.NeedsReauth), 0)
					e.failures.Store(0)
					w.wantNobodyTroubled("a", "b")
				})
			})
		}
	}
}

func TestParkedGrantNeverDisplacesALaterOne(t *testing.T) {
	t.Parallel()
	for _, renew := range []func(*world){
		func(w *world) { w.must(w.follow(w.linkOf("a"), "a")) },
		func(w *world) {
			_, _, err := w.Put(w.ctx, "a", fieldsOf(sandbox.OAuth2, "a", w.sims["oauth2"].Seed("a")), true)
			w.must(err)
		},
	} {
		simulate(t, func(w *world) {
			e := w.oneGrantBehind()
			defer e.Close()
			e.failures.Store(1000)
			w.wantUnavailable(w.follow(w.linkOf("a"), "a")) // its access token lives on, as at some providers
			w.pass(100 * time.Second)
			e.failures.Store(0)
			renew(w)
			later := w.get("a").Generation
			w.pass(time.Minute)
			equal(w, "generation", w.get("a").Generation, later)
		})
	}
}

func TestOperatorAndUserHearOfAGrantThatCouldNeverBePlaced(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		e := w.oneGrantBehind()
		defer e.Close()
		e.failures.Store(1 << 20)
		w.wantUnavailable(w.supersede(w.linkOf("a"), "a"))
		w.pass(3 * time.Hour)
		w.wantText(w.alerted(), "can ask no more")
		w.wantMail(address("a"), 1)
	})
}
