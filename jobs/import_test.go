package jobs

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

func (w *world) importRows(replace bool, rows ...Row) []RowResult {
	w.t.Helper()
	results, err := w.Import(w.ctx, rows, replace, false)
	w.must(err)
	return results
}

// accountAlerts is the text of the operator's mails about accounts.
func (w *world) accountAlerts() (texts []string) {
	for _, m := range w.inbox.To(operator) {
		if strings.Contains(m.Subject, "account") {
			texts = append(texts, strings.Join(strings.Fields(m.Text), " "))
		}
	}
	return texts
}

func TestARefusedTokenNeverDisplacesTheGrantThatItsUserGaveSince(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{})
		w.boot()
		row := Row{ID: "a", Fields: fieldsOf(sandbox.OAuth2, "a", sim.Seed("a"))}
		w.importRows(true, row)
		w.kill(sim, "a")
		w.must(w.follow(w.linkOf("a"), "a"))
		mailed := len(w.inbox.To(address("a")))

		equal(w, "the same import", w.importRows(true, row)[0].Outcome, connection.Updated)
		w.pass(2 * time.Hour)
		w.wantGood("a")
		w.wantMail(address("a"), mailed)
	})
}

func TestOneRefreshTokenUnderTwoIDsIsRefusedByName(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{EndOnReuse: true})
		w.boot()
		f := fieldsOf(sandbox.OAuth2, "a", sim.Seed("a"))
		first, second := Row{ID: "first", Fields: f}, Row{ID: "second", Fields: f}
		const named = `belongs to connection "first"`

		results := w.importRows(false, first, second)
		equal(w, "the first of one batch", results[0].Problem, "")
		w.wantText(results[1].Problem, named)

		equal(w, "alone", w.importRows(false, first)[0].Outcome, connection.Created)
		w.wantText(w.importRows(true, second)[0].Problem, named)

		w.must(w.refreshNow("first"))
		w.restart()
		w.wantText(w.importRows(true, second)[0].Problem, named)
		second.RefreshToken = w.get("first").Grant.RefreshToken // as an export has it
		_, _, err := w.Put(w.ctx, second.ID, second.Fields, true)
		if err == nil || !strings.Contains(err.Error(), named) || strings.Contains(err.Error(), second.RefreshToken.Reveal()) {
			t.Errorf("got %v", err)
		}

		w.pass(2 * time.Hour)
		w.wantGood("first")
		equal(w, "replays", sim.Books().Replays, 0)
	})
}

func TestOfRequestsThatBringOneTokenTogetherOneIsStored(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		f := fieldsOf(sandbox.OAuth2, "a", w.provider(sandbox.OAuth2, sandbox.Options{}).Seed("a"))
		w.boot()
		w.seed(sandbox.OAuth2, "other")
		w.diskSlow.Store(true) // so that each has looked in the store before any has written
		var stored atomic.Int32
		var requests sync.WaitGroup
		for _, id := range numbered("c", 8) {
			requests.Go(func() {
				if _, _, err := w.Put(w.ctx, id, f, false); err == nil {
					stored.Add(1)
				}
			})
		}
		w.pass(time.Second)
		w.diskSlow.Store(false)
		requests.Wait()
		equal(w, "stored", stored.Load(), 1)
	})
}

func TestAWrongImportedAccountDoesNotKeepOutTheOwnerOfADeadGrant(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.provider(sandbox.OAuth2, sandbox.Options{})
		w.boot()
		w.seed(sandbox.OAuth2, "healthy")
		w.put("a", connection.Fields{Provider: "oauth2", Email: address("a"), Account: new("7"), RefreshToken: "dead"})
		w.pass(2 * time.Hour)
		w.wantStatus("a", connection.NeedsReauth, connection.Revoked)

		w.must(w.follow(w.linkOf("a"), "ann"))
		w.pass(time.Minute)
		w.wantGood("a")
		equal(w, "alerts", len(w.accountAlerts()), 1)
		w.wantText(w.accountAlerts()[0], "the account ann", "on file was 7", "accepted the sign-in")
		w.wantError(w.follow(w.linkOf("a"), "bo"), connection.ErrWrongAccount)
	})
}

func TestAWorkingGrantStaysAndTheOperatorHearsOfASignInToAnotherAccount(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		f := fieldsOf(sandbox.OAuth2, "a", w.provider(sandbox.OAuth2, sandbox.Options{}).Seed("a"))
		w.boot()
		f.Account = new("7")
		w.put("a", f)
		link := w.linkOf("a")
		for range 3 {
			w.wantError(w.follow(link, "a"), connection.ErrWrongAccount)
		}
		w.pass(time.Minute)
		w.wantGood("a")
		equal(w, "alerts", len(w.accountAlerts()), 1)
		w.wantText(w.accountAlerts()[0], "on file was 7", "keeper edit 'a' --account 'a'")

		w.put("a", connection.Fields{Account: new("a")})
		w.must(w.follow(link, "a"))
	})
}

func TestTheProviderCorrectsAnImportedAccountAtTheFirstRefresh(t *testing.T) {
	t.Parallel()
	for _, kind := range []sandbox.Kind{sandbox.Fractal, sandbox.OAuth2} {
		simulate(t, func(w *world) {
			f := fieldsOf(kind, "a", w.provider(kind, sandbox.Options{}).Seed("a"))
			w.boot()
			f.Account = new("7")
			w.put("a", f)
			w.must(w.refreshNow("a"))
			w.pass(time.Second)
			equal(w, string(kind), w.get("a").Account.ID, "a")
		})
	}
}

func TestExtraThatIsPutOnALiveConnectionIsServedFromThenOn(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.one(sandbox.OAuth2, sandbox.Options{})
		served := func() string {
			c, err := w.Token(w.ctx, "a", connection.Demand{})
			w.must(err)
			return c.Grant.Extra["realm_id"]
		}
		w.put("a", connection.Fields{Extra: map[string]string{"realm_id": "123"}})
		equal(w, "at once", served(), "123")
		w.must(w.refreshNow("a"))
		equal(w, "after a refresh", served(), "123")
		w.must(w.follow(w.linkOf("a"), "a"))
		equal(w, "after a new consent", served(), "123")
	})
}

func TestRightTokenReplacesOneThatNeverWorkedButAStrangersRowChangesNothing(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.provider(sandbox.OAuth2, sandbox.Options{})
		w.boot()
		row := func(account string, token secret.Value) RowResult {
			f := connection.Fields{Provider: "oauth2", Email: address(account), Account: &account, RefreshToken: token}
			results, err := w.Import(w.ctx, []Row{{ID: "1", Fields: f}}, false, false)
			w.must(err)
			w.pass(time.Minute)
			return results[0]
		}
		row("alice", "stale")
		equal(w, "the right token", row("alice", secret.Value(sim.Seed("alice").RefreshToken)).Outcome, connection.Replaced)
		w.wantText(row("zed", "unrelated").Problem, "another account and address")
		equal(w, "address", w.get("1").Email, address("alice"))
		w.wantGood("1")
	})
}
