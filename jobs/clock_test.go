package jobs

import (
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

func TestCorrectingALifetimeOrADateBringsTheDeadlineAndItsRemindersBack(t *testing.T) {
	t.Parallel()
	const right = `max_lifetime = "70d"`
	for name, set := range map[string]func(w *world, wrong bool, consent time.Time){
		"max_lifetime": func(w *world, wrong bool, _ time.Time) {
			if w.overrides["class"] = right; wrong {
				w.overrides["class"] = `max_lifetime = "9d"`
			}
			w.Reload(w.config())
		},
		"authorized_at": func(w *world, wrong bool, consent time.Time) {
			if wrong {
				consent = consent.AddDate(-1, 0, 0)
			}
			w.put("a", connection.Fields{AuthorizedAt: consent})
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.sweep = "@every 30m"
				w.fleet(0, longLived, right)
				w.connect(sandbox.Class, "a")
				consent := time.Now().Add(-55 * day)
				w.put("a", connection.Fields{AuthorizedAt: consent})
				set(w, true, consent)
				w.must(w.refreshNow("a"))
				equal(w, "the end is unknown", w.get("a").Grant.ExpiresAt.IsZero(), true)
				set(w, false, consent)
				w.pass(time.Second)
				equal(w, "the grant's life", w.get("a").Grant.ExpiresAt.Sub(consent), 70*day)
				w.pass(day + time.Hour)
				w.wantUserMail(1)
			})
		})
	}
}

// Every bubble's clock starts at the same time, so to keeper a second bubble is a clock that has been set back.
func TestClockThatWasAheadLeavesNothingWaitingForTheFuture(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	answer := sandbox.Fault{Status: 200, Body: `{"access_token":"new","refresh_token":"next","expires_in":900}`}
	bubble := func(timeline func(*world, *sandbox.Provider)) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, dir)
			defer w.end()
			sim := w.provider(sandbox.OAuth2, sandbox.Options{ClientSecret: "the-same"})
			sim.Inject(answer)
			timeline(w, sim)
		})
	}
	var end time.Time
	bubble(func(w *world, _ *sandbox.Provider) {
		w.open()
		end = time.Now().Add(90 * day)
		for _, id := range []string{"asked", "swept"} {
			w.put(id, connection.Fields{Provider: "oauth2", Email: address(id), RefreshToken: secret.Value(id), GrantExpiresAt: end})
		}
		w.pass(200 * day)
		w.inbox.Down()
		w.Start()
		_, err := w.Link(w.ctx, "asked", true, "")
		w.must(err)
		w.pass(12 * time.Second)
		equal(w, "the end seems outlived", w.get("swept").Grant.ExpiresAt.IsZero(), true)
	})
	bubble(func(w *world, sim *sandbox.Provider) {
		w.open()
		w.must(errOf(w.Token(w.ctx, "asked", connection.Demand{})))
		equal(w, "refreshes for a token of unknown age", sim.Books().TokenRequests, 1)
		w.Start()
		w.pass(time.Second)
		equal(w, "refreshes", sim.Books().TokenRequests, 2)
		for _, id := range []string{"asked", "swept"} {
			equal(w, id+"'s deadline stands", w.get(id).Grant.ExpiresAt.Equal(end), true)
		}
		w.wantMail(address("asked"), 1)
		w.wantText(w.wantMail(operator, 1)[0].Text, "gone back by 200 days")
		w.restart()
		w.pass(time.Hour)
		w.wantMail(operator, 1)
	})
}

func errOf[T any](_ T, err error) error { return err }

func TestUsersHearNothingOnTheWordOfAClockThatHasJustJumped(t *testing.T) {
	t.Parallel()
	for back, wait := range map[bool]time.Duration{false: time.Hour, true: 10 * time.Minute} {
		simulate(t, func(w *world) {
			sim := w.one(sandbox.Class, sandbox.Options{})
			w.provider(sandbox.Transact, sandbox.Options{})
			w.Reload(w.config())
			w.ClockJumped(80 * day)
			w.ending("b", address("b"), 10*day)
			w.kill(sim, "a")
			w.wantStatus("a", connection.Failing, "")
			w.wantText(w.inbox.To(operator)[0].Text, "jumped ahead by 80 days")
			w.pass(45 * time.Minute)
			w.wantUserMail(0)
			if back {
				w.ClockJumped(-80 * day)
				w.pass(time.Second)
				w.wantMail(address("b"), 1)
			}
			w.pass(wait + 30*time.Minute)
			w.wantUserMail(2)
		})
	}
}

func TestReminderThatWasDroppedUnsentComesBackWithItsDeadline(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.fleet(0, longLived, `max_lifetime = "70d"`)
		w.connect(sandbox.Class, "a")
		w.inbox.Down()
		w.put("a", connection.Fields{AuthorizedAt: time.Now().Add(-69 * day)})
		for _, life := range []string{"70d", "700d", "70d"} {
			w.overrides["class"] = "max_lifetime = '" + life + "'"
			w.Reload(w.config())
			w.pass(16 * time.Minute)
		}
		w.must(w.inbox.Up())
		w.pass(2 * time.Minute)
		w.wantUserMail(1)
	})
}
