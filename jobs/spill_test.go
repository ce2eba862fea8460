package jobs

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
)

// killed is a kill -9 while the store takes nothing: only what is in the state folder by now outlives it.
func (w *world) killed() {
	synctest.Wait()
	path := filepath.Join(w.dir, "answers.0")
	answers, err := os.ReadFile(path)
	w.must(err)
	w.crash()
	w.must(os.WriteFile(path, answers, 0o600))
}

// fillDisk has the store fail from the next answer on.
func (w *world) fillDisk(sim *sandbox.Provider, f sandbox.Fault) {
	f.Times, f.OnAnswer = 1, func(sandbox.TokenRequest) { w.diskFull.Store(true) }
	sim.Inject(f)
}

func TestAnswerThatTheStoreCannotTakeOutlivesTheProcess(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*world){"stopped": (*world).halt, "killed": (*world).killed} {
		for kind, fault := range map[string]sandbox.Fault{"whole": {}, "unusable": {Edit: func(f map[string]any) { delete(f, "access_token") }}} {
			t.Run(name+" "+kind, func(t *testing.T) {
				simulate(t, func(w *world) {
					sim := w.one(sandbox.Class, sandbox.Options{EndOnReuse: true, RecordSecrets: true})
					w.seed(sandbox.Class, "b")
					old := w.get("a").Grant.AccessToken
					w.fillDisk(sim, fault)
					w.wantUnavailable(w.refreshNow("a"))
					c, err := w.Token(w.ctx, "a", connection.Demand{})
					w.must(err)
					equal(w, "token served before the commit", c.Grant.AccessToken, old)
					w.pass(20 * time.Minute)
					if h := w.Health(); h.Held != 0 || h.Saved != 1 || len(h.Problems) == 0 {
						t.Errorf("got %+v", h)
					}
					w.wantText(w.wantMail(operator, 1)[0].Text, "safe in the state folder")
					file, err := os.ReadFile(filepath.Join(w.dir, "answers.0"))
					w.must(err)
					equal(w, "a secret is readable", slices.ContainsFunc(sim.Secrets(), func(s string) bool { return bytes.Contains(file, []byte(s)) }), false)

					end(w)
					w.boot() // with the disk still full
					w.pass(time.Minute)
					equal(w, "requests", sim.Books().TokenRequests, 1)
					w.diskFull.Store(false)
					w.pass(5 * time.Second)
					w.wantGood("a", "b")
					w.restart()
					equal(w, "a spare from a second replay", w.get("a").Grant.Spare, "")
					equal(w, "replays", sim.Books().Replays, 0)
				})
			})
		}
	}
}

func TestNewGrantThatTheStoreCannotTakeOutlivesTheProcess(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{})
		w.boot()
		link := w.invite(sandbox.OAuth2, "a")
		w.fillDisk(sim, sandbox.Fault{})
		w.wantUnavailable(w.follow(link, "a"))
		w.killed()
		w.diskFull.Store(false)
		w.boot()
		w.wantGood("a")
	})
}

func TestAnswerWhoseCommitHangsIsSavedToo(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.Class, sandbox.Options{})
		sim.Inject(sandbox.Fault{Times: 1, OnAnswer: func(sandbox.TokenRequest) { w.diskSlow.Store(true) }})
		w.wantUnavailable(w.refreshNow("a"))
		w.pass(3 * time.Minute)
		if h := w.Health(); len(h.Problems) == 0 || h.Saved != 1 {
			t.Errorf("got %+v", h)
		}
		w.diskSlow.Store(false)
		w.pass(10 * time.Minute)
		w.wantGood("a")
		equal(w, "saved", w.Health().Saved, 0)
	})
}

func TestShutdownWaitsForAnAnswerThatIsOnlyInMemory(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.must(os.Mkdir(filepath.Join(w.dir, "answers.0"), 0o700))
		sim := w.one(sandbox.Class, sandbox.Options{EndOnReuse: true})
		w.fillDisk(sim, sandbox.Fault{})
		w.wantUnavailable(w.refreshNow("a"))
		equal(w, "held", w.Health().Held, 1)
		w.wantText(w.wantMail(operator, 1)[0].Text, "Do not restart")
		time.AfterFunc(time.Minute, func() { w.diskFull.Store(false) })
		w.restart()
		w.wantGood("a")
		equal(w, "replays", sim.Books().Replays, 0)
	})
}

func TestCopyOfTheStoreIsRefusedOrHasTheAnswersThatWereWaiting(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.Class, sandbox.Options{})
		w.fillDisk(sim, sandbox.Fault{})
		w.wantUnavailable(w.refreshNow("a"))
		w.wantUnavailable(w.CheckWhole())
		w.killed()
		w.diskFull.Store(false)
		w.open()
		w.must(w.CheckWhole())
		equal(w, "the stored token works", sim.RefreshValid(w.get("a").Grant.RefreshToken.Reveal()), true)
	})
}

func TestNothingIsRefreshedWhileAFileThatMayHoldAnAnswerCannotBeRead(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.Class, sandbox.Options{EndOnReuse: true})
		w.fillDisk(sim, sandbox.Fault{})
		w.wantUnavailable(w.refreshNow("a"))
		w.killed()
		w.diskFull.Store(false)
		w.pass(2 * time.Hour)
		before := len(w.inbox.To(operator))

		// Permissions do not stop root, but a loop of links stops everyone.
		file := filepath.Join(w.dir, "answers.0")
		w.must(errors.Join(os.Rename(file, file+".away"), os.Symlink(file, file)))
		w.boot()
		w.pass(30 * time.Minute)
		equal(w, "requests", sim.Books().TokenRequests, 1)
		w.wantText(strings.Join(w.Health().Problems, "\n"), "cannot be read", file)
		w.wantText(w.wantMail(operator, before+1)[before].Text, file, "Do not delete")
		w.wantUnavailable(w.CheckWhole())
		w.wantText(w.wantUnavailable(w.refreshNow("a")).Why, "cannot read a file")

		w.must(os.Rename(file+".away", file))
		w.pass(time.Minute)
		w.wantGood("a")
		equal(w, "replays", sim.Books().Replays, 0)
		equal(w, "problems", len(w.Health().Problems), 0)
	})
}
