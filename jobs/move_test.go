package jobs

import (
	"fmt"
	"path"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
)

// rename gives a provider's section another name, and reloads.
func (w *world) rename(from, to string) {
	w.sims[to], w.overrides[to] = w.sims[from], "redirect_url = '"+publicURL+"/callback/"+from+"'"
	delete(w.overrides, from)
	w.Reload(w.config())
	w.pass(time.Second)
}

func TestRenamedSectionRaisesAnAlertAndItsConnectionsMoveWithTheirLinks(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		_, ids := w.fleet(250, longLived)
		w.provider(sandbox.OAuth2, sandbox.Options{})
		link := w.invite(sandbox.Class, "new")
		w.rename("class", "books")
		w.wantText(w.wantMail(operator, 1)[0].Text, "belong to it: 250", "keeper move class NEW-NAME")
		for to, want := range map[string]string{"boks": "not configured", "class": "not configured"} {
			_, _, err := w.Move(w.ctx, "class", to, false)
			w.wantText(fmt.Sprint(err), want)
		}
		moved, _, err := w.Move(w.ctx, "class", "books", false)
		w.must(err)
		equal(w, "moved", moved, 251)
		w.must(w.follow(link, "new"))
		w.must(w.refreshNow(ids[0]))
		w.wantGood(ids...)
		equal(w, "state", w.providerState("books").State, ProviderOK)
	})
}

func TestRenamingASectionLiftsNoHalt(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.Transact, sandbox.Options{})
		sim.Inject(refusal(401, "invalid_client", 0))
		w.wantUnavailable(w.refreshNow("a"))
		w.rename("transact", "wrap")
		_, _, err := w.Move(w.ctx, "transact", "wrap", false)
		w.must(err)
		w.pass(time.Hour)
		equal(w, "requests", sim.Books().TokenRequests, 1)
		equal(w, "state", w.providerState("wrap").State, ProviderHalted)
	})
}

func TestRemovalSparesThePersonsConnectionInAnotherSectionWithTheSameClient(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		account, email string
		revoked        bool
	}{
		"the same account": {"a", address("colleague"), false}, "the same person": {"", address("a"), false}, "another account": {"b", address("a"), true},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				sim := w.provider(sandbox.Fortis, sandbox.Options{})
				w.sims["second"], w.overrides["second"] = sim, ""
				w.boot()
				w.connect(sandbox.Fortis, "a")
				w.put("twin", connection.Fields{Provider: "second", Email: c.email, Account: &c.account, RefreshToken: "another", AccessToken: "one", AccessExpiresAt: time.Now().Add(day)})
				removal, err := w.Remove(w.ctx, "a")
				w.must(err)
				equal(w, "revoked", removal.Revoked, c.revoked)
			})
		})
	}
}

func TestLinkOfARemovedConnectionShowsNothingOfTheNextWithItsID(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.one(sandbox.OAuth2, sandbox.Options{})
		old := w.linkOf("a")
		w.must(errOf(w.Remove(w.ctx, "a")))
		w.put("a", connection.Fields{Provider: "oauth2", Email: address("stranger")})
		w.must(w.follow(w.linkOf("a"), "stranger"))
		v, err := w.OpenLink(w.ctx, path.Base(old))
		w.wantError(err, ErrBadLink)
		equal(w, "the page is given a connection", v.Connection != nil, false)
	})
}

func TestLinkLastsTheConfiguredTimeWhateverTheDeadline(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.settings = "[reminders]\nlink_lifetime = '1h'"
		w.provider(sandbox.Transact, sandbox.Options{})
		w.boot()
		w.ending("a", address("a"), 6*day)
		w.pass(16 * time.Minute)
		link := path.Base(w.wantMail(address("a"), 1)[0].Link("/r/"))
		w.must(errOf(w.OpenLink(w.ctx, link)))
		w.pass(time.Hour)
		w.wantError(errOf(w.OpenLink(w.ctx, link)), ErrLinkExpired)
	})
}

func TestForcedMoveToTheWrongSectionMailsNobodyAndCanBeUndone(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.provider(sandbox.OAuth2, sandbox.Options{}).SetClientID("another")
		_, ids := w.fleet(30, sandbox.Options{})
		w.seed(sandbox.OAuth2, "own")
		move := func(from, to string, force bool) string {
			moved, left, err := w.Move(w.ctx, from, to, force)
			return fmt.Sprint(moved, left, err)
		}
		w.wantText(move("class", "oauth2", false), "0 30", "another client id")
		equal(w, "forced", move("class", "oauth2", true), "30 0 <nil>")
		w.pass(time.Hour)
		w.wantText(w.wantMail(operator, 1)[0].Text, "refused many grants together")
		equal(w, "back", move("oauth2", "class", false), "30 1 <nil>")
		w.pass(time.Minute)
		w.wantGood(append(ids, "own")...)
		w.wantUserMail(0)
	})
}
