//go:build unix

package process

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	provider = "books"
	fleet    = 2000
	// slots at 100 ms each cannot keep up with a fleet whose tokens last seconds, so the load never lets up.
	slots = 32
)

// A world is a scene with one provider of single-use refresh tokens, and its connections.
type world struct {
	*rig.Scene
	sim *sandbox.Provider
	ids []string
}

// prepare starts the simulator, but not keeper. A spent token that is refused ends its grant.
func prepare(t *testing.T, o sandbox.Options) *world {
	t.Helper()
	s := rig.NewScene(t, sandbox.InboxOptions{})
	o.EndOnReuse = true
	return &world{Scene: s, sim: s.Simulate(provider, sandbox.OAuth2, o)}
}

func (w *world) section() string {
	return fmt.Sprintf("%srate_limit = 0\nconcurrency = %d\n", w.sim.Section(provider), slots)
}

// run starts keeper with n connections.
func (w *world) run(n int) *world {
	w.T.Helper()
	w.Open(rig.Brisk, w.section())
	w.ids = names("firm", n)
	w.OK(w.Seed(w.sim, provider, w.ids...))
	return w
}

// underLoad runs the whole fleet, with refreshes always waiting.
func underLoad(t *testing.T, o sandbox.Options) *world {
	t.Helper()
	o.AccessLife, o.Latency = 3*time.Second, 100*time.Millisecond
	return prepare(t, o).run(fleet)
}

func names(prefix string, n int) (ids []string) {
	for i := range n {
		ids = append(ids, fmt.Sprintf("%s-%04d", prefix, i))
	}
	return ids
}

func (w *world) put(f api.Fields) error {
	_, err := rig.Call[api.Connection](w.Node, http.MethodPut, rig.Path(f.ID), f)
	return err
}

// resting adds a connection that no sweep will refresh during a test.
func (w *world) resting(id string) {
	w.T.Helper()
	f := rig.Seeded(w.sim, provider, id)
	f.AccessExpiresAt = api.At(time.Now().Add(time.Hour))
	w.OK(w.put(f))
}

// works waits for the provider to carry out n more refreshes.
func (w *world) works(n int) {
	w.T.Helper()
	want := w.sim.Books().Refreshes + n
	w.Until("refreshes", func() error {
		done := w.sim.Books().Refreshes
		return rig.Want(done >= want, "%d of %d", done, want)
	})
}

// catch holds back the answers to the next f.Times refreshes, after their tokens have been spent.
// caught waits for them all, and names their accounts.
func (w *world) catch(f sandbox.Fault) (caught func() []string, release func()) {
	arrived, released := make(chan string, f.Times), make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	w.T.Cleanup(release)
	f.OnAnswer = func(r sandbox.TokenRequest) {
		arrived <- r.Account
		<-released
	}
	w.sim.Inject(f)
	return func() (accounts []string) {
		w.T.Helper()
		w.Until("refreshes in flight", func() error { return rig.Want(len(arrived) == f.Times, "%d of %d", len(arrived), f.Times) })
		for range f.Times {
			accounts = append(accounts, <-arrived)
		}
		return accounts
	}, release
}

// terminate sends SIGTERM, and waits until keeper has closed its API.
func (w *world) terminate() {
	w.T.Helper()
	w.OK(w.Signal(syscall.SIGTERM))
	w.Until("keeper to begin stopping", func() error {
		_, _, err := w.Do(context.Background(), http.MethodGet, "/healthz", nil)
		return rig.Want(err != nil, "it still answers")
	})
}

// losses refreshes each connection once more, or waits for the load to, since only that shows
// whether keeper holds a good token. It returns those that the provider then counts as dead.
func (w *world) losses(ids ...string) (lost []string) {
	w.T.Helper()
	before := map[string]int{}
	for _, id := range ids {
		before[id] = w.sim.Account(id).Refreshes
	}
	for _, id := range ids {
		w.Until("another refresh of "+id, func() error {
			books := w.sim.Account(id)
			if !books.Alive {
				lost = append(lost, id)
			} else if books.Refreshes == before[id] {
				_, err := w.Refresh(id)
				return errors.Join(errors.New("there has been none"), err)
			}
			return nil
		})
	}
	return lost
}

// unharmed checks that no grant is lost, and that no user has been mailed.
func (w *world) unharmed() {
	w.T.Helper()
	lost := w.losses(w.ids...)
	w.Drained()
	books, mails := w.sim.Books(), len(w.Inbox.Messages())-len(w.Inbox.To(rig.Operator))
	w.T.Logf("lost %d of %d; %d refreshes, %d spent tokens presented again, %d of them refused; %d mails to users",
		len(lost), len(w.ids), books.Refreshes, books.Replays, books.RefusedReplays, mails)
	if len(lost) > 0 || books.RefusedReplays > 0 || mails > 0 {
		w.T.Errorf("want no loss, no refusal and no mail; lost: %q", lost[:min(10, len(lost))])
	}
}

func (w *world) health(want int) {
	w.T.Helper()
	w.Until(fmt.Sprint("/healthz to answer ", want), func() error {
		status, body, err := w.Do(context.Background(), http.MethodGet, "/healthz", nil)
		return errors.Join(err, rig.Want(status == want, "%d %s", status, body))
	})
}

// alerted waits for the operator's first mail, which must be on the given subject.
func (w *world) alerted(subject string) {
	w.T.Helper()
	says(w.T, "the operator's mail", w.Mail(rig.Operator, 1).Subject, subject)
}

func says(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%.2000s", what, part, text)
		}
	}
}

func (w *world) read(name string) []byte {
	w.T.Helper()
	data, err := os.ReadFile(w.State(name))
	w.OK(err)
	return data
}

func (w *world) write(name string, data []byte) {
	w.T.Helper()
	w.OK(os.WriteFile(w.State(name), data, 0o600))
}

func (w *world) fileSize() int64 {
	w.T.Helper()
	info, err := os.Stat(w.State("keeper.db"))
	w.OK(err)
	return info.Size()
}

// records opens a stopped store as the bbolt file that it is.
func (w *world) records(use func(*bbolt.Bucket) error) {
	w.T.Helper()
	db, err := bbolt.Open(w.State("keeper.db"), 0o600, &bbolt.Options{Timeout: rig.Patience})
	w.OK(err)
	w.OK(errors.Join(db.Update(func(tx *bbolt.Tx) error { return use(tx.Bucket([]byte("records"))) }), db.Close()))
}

func (w *world) link(id string, request api.LinkRequest) string {
	w.T.Helper()
	link, err := rig.Call[api.Link](w.Node, http.MethodPost, rig.Path(id)+"/link", request)
	w.OK(err)
	return link.URL
}
