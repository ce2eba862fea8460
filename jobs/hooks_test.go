package jobs

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"keeper/internal/app/sandbox"
)

// A receiver is an application's webhook endpoint, which checks each signature.
type receiver struct {
	server *http.Server
	broken atomic.Bool

	mu     sync.Mutex
	ids    []string // of every try
	types  []string // of those accepted
	bodies string
}

// event is a webhook's body, as a receiver reads it.
type event struct {
	Type string
	Data struct{ ID, Provider, Email, Status, Reason string }
}

func (w *world) receiver() *receiver {
	const key = "whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5MDE="
	verifier, err := standardwebhooks.NewWebhook(key)
	w.must(err)
	listener, err := w.net.Listen("")
	w.must(err)
	w.settings += "\n[[webhooks]]\nurl = 'http://" + listener.Addr().String() + "'\nsecret = '" + key + "'"
	r := new(receiver)
	r.server = &http.Server{Handler: http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		body, _ := io.ReadAll(req.Body)
		var ev event
		if err := verifier.Verify(body, req.Header); err != nil || json.Unmarshal(body, &ev) != nil {
			w.t.Errorf("bad webhook (%v): %s", err, body)
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.ids = append(r.ids, req.Header.Get("webhook-id")); r.broken.Load() {
			rw.WriteHeader(http.StatusInternalServerError)
			return
		}
		r.types, r.bodies = append(r.types, ev.Type), r.bodies+string(body)
	})}
	go r.server.Serve(listener) //nolint:errcheck // it ends when the test closes it
	return r
}

func TestApplicationHearsEachEventOnceAndNoSecret(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		r := w.receiver()
		defer r.server.Close()
		w.sweep = "@every 10m"
		sim := w.provider(sandbox.Transact, sandbox.Options{GrantLife: 4 * day, RecordSecrets: true})
		w.boot()
		w.connect(sandbox.Transact, "a")
		w.pass(5 * day)
		w.must(w.follow(w.linkOf("a"), "a"))
		sim.SetClientSecret("another-secret")
		w.pass(day)
		_, err := w.Remove(w.ctx, "a")
		w.must(err)
		w.pass(time.Second)

		slices.Sort(r.types[3:5]) // one commit made both
		want := []string{"connection.authorized", "connection.expiring", "connection.needs_reauth", "connection.authorized", "connection.recovered", "provider.halted", "connection.deleted"}
		equal(w, "events", strings.Join(r.types, " "), strings.Join(want, " "))
		for _, s := range append(sim.Secrets(), "/r/") {
			equal(w, "a secret is in a webhook or the log", strings.Contains(r.bodies+w.logged.text(), s), false)
		}
	})
}

func TestBrokenReceiverIsRetriedUnderOneIDAndHoldsUpNothingElse(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		broken, sound := w.receiver(), w.receiver()
		defer broken.server.Close()
		defer sound.server.Close()
		broken.broken.Store(true)
		w.sweep = "@every 1m"
		w.kill(w.one(sandbox.Class, sandbox.Options{}), "a")
		w.wantUserMail(1)
		equal(w, "events at the sound receiver", len(sound.types), 1)
		w.pass(6 * time.Hour)
		w.restart()
		broken.broken.Store(false)
		w.pass(2 * time.Hour)
		if len(broken.types) != 1 || len(broken.ids) < 10 || len(broken.ids) > 25 || len(slices.Compact(broken.ids)) != 1 {
			t.Errorf("accepted %v, after tries %v", broken.types, broken.ids)
		}
	})
}

func TestReceiverThatStaysDeadAlertsTheOperatorDaily(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		r := w.receiver()
		defer r.server.Close()
		r.broken.Store(true)
		w.sweep = "@every 1m"
		w.provider(sandbox.OAuth2, sandbox.Options{})
		w.boot()
		w.connect(sandbox.OAuth2, "a")
		w.pass(4 * time.Minute)
		w.wantMail(operator, 0)
		w.pass(6 * time.Minute)
		w.wantText(w.wantMail(operator, 1)[0].Text, "connection.authorized", "answered 500")
		w.pass(12 * time.Hour)
		w.wantMail(operator, 1)
	})
}
