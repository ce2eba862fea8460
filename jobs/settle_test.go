package jobs

import (
	"context"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
)

func TestLostAnswerIsRetriedInsideTheReuseWindow(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]sandbox.Fault{
		"socket dropped":   {Times: 1, DropAnswer: true},
		"dropped thrice":   {Times: 3, DropAnswer: true},
		"answer too late":  {Times: 1, Delay: time.Minute},
		"no token in body": {Times: 1, Edit: func(f map[string]any) { clear(f) }},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.sweep = "@every 5m" // the retry must not wait for cron
				sim := w.one(sandbox.OAuth2, sandbox.Options{ReuseWindow: 30 * time.Second, EndOnReuse: true})
				sim.Inject(fault)
				w.wantUnavailable(w.refreshNow("a"))
				w.pass(time.Hour)
				w.wantStatus("a", connection.Active, "")
				w.wantGood("a")
				w.wantUserMail(0)
			})
		})
	}
}

func TestCommandWithNoDaemonSeesItsLostAnswerThrough(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.OAuth2, sandbox.Options{ReuseWindow: 30 * time.Second})
		w.halt()
		w.open()
		sim.Inject(sandbox.Fault{Times: 2, DropAnswer: true})
		w.wantUnavailable(w.refreshNow("a"))
		w.Flush(w.ctx)
		w.halt()
		w.pass(time.Minute)
		w.open()
		w.wantGood("a")
	})
}

func TestLostAnswerWithNoWindowIsLostReplyAndOneMail(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.sweep = "@every 10m"
		w.one(sandbox.Class, sandbox.Options{}).Inject(sandbox.Fault{Times: 1, DropAnswer: true})
		w.pass(day)
		w.wantStatus("a", connection.NeedsReauth, connection.LostReply)
		w.must(w.follow(w.wantMail(address("a"), 1)[0].Link("/r/"), "a"))
		w.wantGood("a")
	})
}

func TestCrashInMidRefreshIsSettledFirst(t *testing.T) {
	t.Parallel()
	for window, want := range map[time.Duration]connection.Status{30 * time.Second: connection.Active, 0: connection.NeedsReauth} {
		simulate(t, func(w *world) {
			w.one(sandbox.OAuth2, sandbox.Options{ReuseWindow: window, Latency: time.Second}, "concurrency = 1")
			w.seed(sandbox.OAuth2, numbered("backlog", 60)...)
			w.halt()
			w.pass(2 * time.Hour)
			w.open()
			go w.refreshNow("a") //nolint:errcheck // the process dies under it
			w.crash()
			w.boot()
			w.pass(10 * time.Minute)
			equal(w, "status", w.get("a").Status, want)
			if want == connection.NeedsReauth {
				w.wantStatus("a", want, connection.LostReply)
				w.wantUserMail(1)
			}
		})
	}
}

func TestRefreshIsStoredAlthoughItsCallerLeftOrKeeperStopped(t *testing.T) {
	t.Parallel()
	for _, stop := range []bool{false, true} {
		simulate(t, func(w *world) {
			sim := w.one(sandbox.OAuth2, sandbox.Options{Latency: 2 * time.Second, EndOnReuse: true})
			ctx, cancel := context.WithTimeout(w.ctx, time.Second)
			defer cancel()
			if _, err := w.Token(ctx, "a", connection.Demand{Force: true}); err == nil {
				t.Fatal("the caller got a token before the provider answered")
			}
			if stop {
				w.restart()
			}
			w.pass(time.Minute)
			w.wantGood("a")
			equal(w, "requests", sim.Books().TokenRequests, 1)
		})
	}
}

func TestFullDiskSpendsNoToken(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.Class, sandbox.Options{})
		w.diskFull.Store(true)
		w.wantUnavailable(w.refreshNow("a"))
		w.wantGood("a")
		w.pass(30 * time.Minute)
		equal(w, "requests", sim.Books().TokenRequests, 0)
		equal(w, "problems", len(w.Health().Problems), 1)
		w.restart() // as the watchdog has it do
		w.pass(time.Minute)
		w.wantMail(operator, 1)

		w.diskFull.Store(false)
		w.pass(5 * time.Second)
		equal(w, "requests", sim.Books().TokenRequests, 1)
		equal(w, "problems", len(w.Health().Problems), 0)
	})
}

func TestLostAnswerIsSettledWhateverElseIsGoingOn(t *testing.T) {
	t.Parallel()
	drop := sandbox.Fault{Times: 1, Account: "a", DropAnswer: true}
	for name, timeline := range map[string]func(*world, *sandbox.Provider){
		"at the end of an outage": func(w *world, sim *sandbox.Provider) {
			sim.Inject(sandbox.Fault{Times: 8, Account: "a", Status: 503})
			sim.Inject(drop)
			w.pass(3 * time.Hour)
		},
		"as the provider asks for a rest": func(w *world, sim *sandbox.Provider) {
			sim.Inject(drop)
			sim.Inject(sandbox.Fault{Times: 1, Account: "b000", Status: 429, Header: map[string][]string{"Retry-After": {"120"}}})
			w.wantUnavailable(w.refreshNow("a"))
			w.wantUnavailable(w.refreshNow("b000"))
		},
		"as keeper stops": func(w *world, sim *sandbox.Provider) {
			sim.Inject(drop)
			w.wantUnavailable(w.refreshNow("a"))
			w.halt()
			w.pass(time.Minute)
			w.boot()
		},
		"in one run with a long backlog": func(w *world, sim *sandbox.Provider) {
			w.halt()
			w.pass(time.Hour)
			sim.Inject(drop)
			sim.Inject(sandbox.Fault{Times: 1, Account: "b019", DropAnswer: true})
			w.open()
			w.RunOnce(w.ctx)
			w.halt()
			w.pass(time.Minute)
			w.boot()
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				w.sweep = "@every 1m"
				sim := w.one(sandbox.OAuth2, sandbox.Options{ReuseWindow: 30 * time.Second, EndOnReuse: true}, "rate_limit = 0.5", "concurrency = 1")
				w.seed(sandbox.OAuth2, numbered("b", 20)...)
				timeline(w, sim)
				w.pass(70 * time.Minute)
				equal(w, "a spent token was retried", sim.Account("a").Replays, 1)
				w.wantGood("a", "b000", "b019")
				w.wantUserMail(0)
			})
		})
	}
}
