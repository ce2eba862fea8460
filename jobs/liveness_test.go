package jobs

import (
	"net/http"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
)

func TestOnlyAStuckScheduleCallsForARestart(t *testing.T) {
	simulate(t, func(w *world) {
		w.one(sandbox.OAuth2, sandbox.Options{})
		w.schedule.cron.Stop()
		w.pass(2 * time.Minute)
		equal(w, "stuck after 2 minutes", w.Health().Stuck, false)
		w.pass(time.Minute)
		equal(w, "stuck after 3", w.Health().Stuck, true)
		w.restart()
		equal(w, "stuck after a restart", w.Health().Stuck, false)
	})
}

func TestNoRestartIsCalledForWhileAnAnswerWaitsForTheStore(t *testing.T) {
	simulate(t, func(w *world) {
		sim := w.one(sandbox.OAuth2, sandbox.Options{})
		sim.Inject(sandbox.Fault{Times: 1, OnAnswer: func(sandbox.TokenRequest) { w.diskFull.Store(true) }})
		go func() { _ = w.refreshNow("a") }()
		w.schedule.cron.Stop()
		w.pass(5 * time.Minute)
		equal(w, "saved", w.Health().Saved, 1)
		equal(w, "stuck", w.Health().Stuck, false)
	})
}

func TestTroubleElsewhereNeverCallsForARestart(t *testing.T) {
	for name, trouble := range map[string]func(*world, *sandbox.Provider){
		"a store that fails":     func(w *world, _ *sandbox.Provider) { w.diskFull.Store(true) },
		"a store that hangs":     func(w *world, _ *sandbox.Provider) { w.diskSlow.Store(true) },
		"a provider that is off": func(_ *world, sim *sandbox.Provider) { sim.Down() },
		"a provider that hangs":  func(_ *world, sim *sandbox.Provider) { sim.Inject(sandbox.Fault{Hang: true}) },
		"a long Retry-After": func(_ *world, sim *sandbox.Provider) {
			sim.Inject(sandbox.Fault{Status: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {"900"}}})
		},
		"a step of the clock": func(w *world, _ *sandbox.Provider) {
			w.schedule.cron.Stop() // as when it sleeps until a time that is now far off
			w.ClockJumped(-200 * day)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				sim := w.provider(sandbox.OAuth2, sandbox.Options{AccessLife: time.Minute})
				w.boot()
				w.seed(sandbox.OAuth2, numbered("firm", 10)...)
				w.pass(10 * time.Second)
				trouble(w, sim)
				defer w.diskSlow.Store(false)
				for range 12 * 60 / 5 {
					time.Sleep(5 * time.Second)
					if h := w.Health(); h.Stuck {
						t.Fatalf("a restart is called for: %q", h.Problems)
					}
				}
			})
		})
	}
}
