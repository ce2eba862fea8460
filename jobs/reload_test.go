package jobs

import (
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
)

func TestSlowerScheduleIsPlannedForAsIfItHadBeenSoFromTheStart(t *testing.T) {
	t.Parallel()
	for _, age := range []time.Duration{time.Hour, 8 * time.Hour} {
		simulate(t, func(w *world) {
			w.sweep = "@every 10m"
			w.one(sandbox.OAuth2, sandbox.Options{AccessLife: 5 * day, IdleLife: 30 * time.Hour, StateRefreshLife: true})
			w.must(w.refreshNow("a"))
			w.pass(time.Minute)
			w.must(w.refreshNow("a"))
			w.pass(age)
			w.sweep = "@every 24h"
			w.Reload(w.config())
			w.pass(5 * day)
			w.wantGood("a")
			w.wantUserMail(0)
		})
	}
}

func TestClockJumpBesideAReloadBringsNoOldSecretBack(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.Transact, sandbox.Options{})
		w.diskFull.Store(true) // so that the next to begin has this secret to introduce
		sim.SetClientSecret("second")
		w.Reload(w.config())
		w.pass(time.Second)
		w.diskFull.Store(false)
		w.diskSlow.Store(true)
		go w.ClockJumped(10 * time.Second)
		synctest.Wait()
		w.diskSlow.Store(false)

		sim.SetClientSecret("third")
		w.Reload(w.config())
		w.pass(time.Hour)
		equal(w, "state", w.providerState(sandbox.Transact).State, ProviderOK)
		w.must(w.refreshNow("a"))
	})
}
