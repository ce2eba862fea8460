package jobs

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// desks configures a provider at which each connection's port stands for a host of its own.
func (w *world) desks(pattern string) {
	w.sweep, w.remind = "@every 1h", "@every 6h"
	w.settings = `[providers.desk]
preset = 'oauth2'
client_id = 'ID'
client_secret = 'SECRET'
authorize_url = 'http://127.0.0.1:{params.site}/authorize'
token_url = 'http://127.0.0.1:{params.site}/token'
idle_lifetime = '20d'
params.site.pattern = '` + pattern + "'\n"
}

func atSite(id, site string) connection.Fields {
	return connection.Fields{Provider: "desk", Email: address(id), RefreshToken: secret.Value("token-" + id), Params: map[string]string{"site": site}}
}

func TestAParamOfAURLIsRefusedByNameOnEveryWayIn(t *testing.T) {
	simulate(t, func(w *world) {
		home := w.serve(obliging)
		defer home.stop()
		w.desks("[0-9]+")
		w.settings += "[providers.plain]\npreset = 'oauth2'\nclient_id = 'ID'\nclient_secret = 'S'\nauthorize_url = '" + home.url + "'\ntoken_url = '" + home.url + "'\n"
		w.boot()

		bare, pending := atSite("a", ""), atSite("a", "1@example.com")
		bare.Params, pending.RefreshToken = nil, ""
		w.wantRefused(w.tryPut("a", bare), "desk needs the param site")
		w.wantRefused(w.tryPut("a", pending), "param site", "[0-9]+")
		results, err := w.Import(w.ctx, []Row{{ID: "a", Fields: bare}}, false, false)
		w.must(err)
		w.wantText(results[0].Problem, "desk needs the param site")

		w.put("p", connection.Fields{Provider: "plain", Email: address("p")})
		_, _, err = w.Move(w.ctx, "plain", "desk", false)
		w.wantRefused(err, "connection p", "desk needs the param site")
		_, _, err = w.Move(w.ctx, "plain", "desk", true)
		w.must(err)
		_, err = w.Link(w.ctx, "p", true, "")
		w.wantRefused(err, "desk needs the param site")
		equal(w, "requests", len(home.requests()), 0)

		w.put("p", connection.Fields{Params: map[string]string{"site": home.port}})
		w.must(w.finishAt(w.begin("p", "code")))
		w.wantStatus("p", connection.Active, "")
	})
}

func TestATokenFollowsAChangedHostOnlyIfItIsGivenWithIt(t *testing.T) {
	simulate(t, func(w *world) {
		home, other := w.serve(obliging), w.serve(obliging)
		defer home.stop()
		defer other.stop()
		w.desks("[0-9]+")
		w.boot()
		w.put("a", atSite("a", home.port))
		w.must(w.refreshNow("a"))

		moved := atSite("a", other.port)
		w.wantRefused(w.tryPut("a", connection.Fields{Params: moved.Params}), "param site", "cannot change")
		w.wantRefused(w.tryPut("a", moved), "param site", "cannot change") // the file's token has been spent since
		moved.RefreshToken = "another"
		results, err := w.Import(w.ctx, []Row{{ID: "a", Fields: moved}}, false, false)
		w.must(err)
		w.wantText(results[0].Problem, "param site", "cannot change")

		w.put("p", connection.Fields{Provider: "desk", Email: address("p"), Params: map[string]string{"site": home.port}})
		underWay := w.begin("p", "home's code")
		w.put("p", connection.Fields{Params: moved.Params})
		w.wantRefused(w.finishAt(underWay), "link")
		w.pass(2 * day)
		equal(w, "requests to the other host", len(other.requests()), 0)

		moved.RefreshToken = w.get("a").Grant.RefreshToken
		w.put("a", moved)
		w.must(w.refreshNow("a"))
		equal(w, "sent to the new host", other.requests()[0].Get("refresh_token"), moved.RefreshToken.Reveal())
	})
}

func TestATightenedPatternStopsRequestsAndTellsOnlyTheOperator(t *testing.T) {
	simulate(t, func(w *world) {
		home := w.serve(obliging)
		defer home.stop()
		w.desks("[0-9]+")
		w.boot()
		w.put("a", atSite("a", home.port))
		w.must(w.refreshNow("a"))

		w.desks("9")
		w.restart()
		w.pass(15 * day) // by now, other failures would have drawn a reminder
		equal(w, "requests", len(home.requests()), 1)
		w.wantUserMail(0)
		w.wantText(w.alerted(), "connection a", "param site", "#a-param-does-not-fit")

		w.desks("[0-9]+")
		w.restart()
		w.pass(2 * time.Hour)
		w.wantStatus("a", connection.Active, "")
	})
}

// failingHosts runs three days with two hosts that work, one that is closed, one that complains of the client,
// one that is down, and one that answers with each of statuses.
func (w *world) failingHosts(statuses ...int) {
	w.desks("[0-9]+")
	w.boot()
	answers := map[string]answerFunc{
		"good": obliging, "fine": obliging, "down": obliging,
		"closed": refusing(http.StatusNotFound, "Not Found"), "removed": refusing(http.StatusUnauthorized, "invalid_client"),
	}
	for _, status := range statuses {
		answers[fmt.Sprint("sick", status)] = refusing(status, "")
	}
	for id, answer := range answers {
		host := w.serve(obliging)
		defer host.stop()
		w.put(id, atSite(id, host.port))
		w.must(w.refreshNow(id))
		if host.answerWith(answer); id == "down" {
			host.stop()
		}
	}
	for range 12 {
		w.pass(6 * time.Hour)
		for _, id := range []string{"good", "fine"} {
			equal(w, id+" has a token ready", w.get(id).Valid(time.Now()), true)
		}
	}
	for _, id := range []string{"closed", "removed"} {
		w.wantStatus(id, connection.NeedsReauth, connection.Revoked)
		w.wantMail(address(id), 1)
	}
	w.wantUserMail(2)
	w.wantStatus("down", connection.Failing, "")
	w.wantText(w.alerted(), "down")
}

func TestOneCustomersHostFailsAndTheOthersGoOn(t *testing.T) {
	simulate(t, func(w *world) {
		w.failingHosts()
		equal(w, "a halt", strings.Contains(w.alerted(), "is halted"), false)
	})
}

// No refresh is brought forward while answers are being lost, so the complaint may have no control at first.
func TestHostsThatLoseAnswersBesideOneThatComplainsLeaveNoHalt(t *testing.T) {
	simulate(t, func(w *world) {
		w.failingHosts(http.StatusServiceUnavailable, http.StatusBadGateway, http.StatusInternalServerError)
		equal(w, "halted", w.providerState("desk").State == ProviderHalted, false)
	})
}

func TestARefreshAsksForTheConfiguredScopesButNoGrantDiesOfThat(t *testing.T) {
	simulate(t, func(w *world) {
		// The grant "own" is for the application's own API; "old" lacks the scope, and its import did not say so.
		entra := w.serve(func(r *http.Request) (int, map[string]any) {
			switch own, scope := strings.HasSuffix(r.Form.Get("refresh_token"), "own"), r.Form.Get("scope"); {
			case own && scope != "api://app/use openid profile offline_access":
				return 400, map[string]any{"error": "invalid_request", "error_description": "AADSTS90009: Application is requesting a token for itself."}
			case !own && scope != "":
				return 400, map[string]any{"error": "invalid_grant", "error_description": "AADSTS65001: The user has not consented."}
			}
			return obliging(r)
		})
		defer entra.stop()
		w.settings = "[providers.microsoft]\nclient_id = 'ID'\nclient_secret = 'S'\nscopes = ['api://app/use']\nbase_url = '" + entra.url + "'\n"
		w.boot()
		for _, id := range []string{"own", "old"} {
			w.put(id, connection.Fields{Provider: "microsoft", Email: address(id), RefreshToken: secret.Value(id)})
		}
		w.pass(10 * time.Minute)
		w.wantStatus("own", connection.Active, "")
		w.wantStatus("old", connection.Active, "")
		w.wantUserMail(0)
	})
}

func TestHostsThatNeverAnswerDoNotKeepTheOthersWaiting(t *testing.T) {
	simulate(t, func(w *world) {
		w.desks("[0-9]+")
		w.settings += "concurrency = 2\n"
		w.boot()
		home := w.serve(obliging)
		defer home.stop()
		w.put("good", atSite("good", home.port))
		w.must(w.refreshNow("good"))
		for _, id := range []string{"mute1", "mute2"} {
			host := w.serve(func(r *http.Request) (int, map[string]any) {
				<-r.Context().Done()
				return http.StatusGatewayTimeout, nil
			})
			defer host.stop()
			w.put(id, atSite(id, host.port))
			w.wantUnavailable(w.refreshNow(id))
		}
		for range 20 {
			w.pass(7 * time.Second)
			asked := time.Now()
			w.must(w.refreshNow("good"))
			if waited := time.Since(asked); waited > time.Second {
				t.Fatalf("a refresh at a host that works waited for %v", waited)
			}
		}
	})
}

func TestAnAccountThatIsAParamFollowsARenamedHost(t *testing.T) {
	for _, refreshed := range []bool{true, false} {
		simulate(t, func(w *world) {
			home, renamed := w.serve(obliging), w.serve(obliging)
			defer home.stop()
			defer renamed.stop()
			w.desks("[0-9]+")
			w.settings += "account_id = ['params.site']\none_grant_per_account = true\n"
			w.boot()
			w.put("a", atSite("a", home.port))
			w.must(w.refreshNow("a"))

			moved := atSite("a", renamed.port)
			moved.RefreshToken = w.get("a").Grant.RefreshToken
			if w.put("a", moved); refreshed {
				w.must(w.refreshNow("a"))
			}
			w.must(w.finishAt(w.begin("a", "code")))
			w.pass(time.Minute)
			equal(w, "account", w.get("a").Account.ID, renamed.port)
			equal(w, "alerts", w.alerted(), "")
		})
	}
}
