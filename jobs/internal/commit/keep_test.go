package commit

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/base/spillfile"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/jobtest"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
)

type node struct {
	*jobtest.Node
	*Records
}

func start(t *testing.T, dir string) node {
	n := jobtest.Start(t, dir)
	r := New(n.Store, n.Settings, n.Tasks, n.Log)
	t.Cleanup(r.Close)
	return node{n, r}
}

func (n node) end() {
	n.Node.Close()
	n.Records.Close()
}

// refresh marks connection a as in flight, and returns the answer that its provider might give.
func (n node) refresh() *Answer {
	var attempt connection.Attempt
	_, err := n.Update(n.Ctx, "a", func(ch *Change) error {
		attempt = ch.Connection.Begin(ch.Now)
		return nil
	})
	n.Must(err)
	return Refreshed("a", n.Setup().Policy, attempt, connection.Tokens{AccessToken: "access", RefreshToken: "second"})
}

func diskFull() error { return syscall.ENOSPC }

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (n node) fileIsClear() bool {
	data, err := os.ReadFile(filepath.Join(n.Dir, "answers.0"))
	n.Must(err)
	return len(bytes.Trim(data, "\x00")) == 0
}

func TestAnswerWaitsInTheFileForJustAsLongAsItsCommitDoesNotWork(t *testing.T) {
	for name, trouble := range map[string]func() error{
		"fails":  diskFull,
		"panics": func() error { panic("a fault") },
		"hangs": func() error {
			time.Sleep(time.Minute)
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := start(t, t.TempDir())
				n.Add("a")
				answer := n.refresh()
				jobtest.Want(t, "ready", n.Ready(), true)
				n.BeforeCommit(trouble)
				n.Tasks.Go(func() {
					applied, err := n.Keep(answer)
					jobtest.Want(t, "taken", err == nil && applied.Taken, true)
				})
				pass(3 * time.Second)
				jobtest.Want(t, "waiting", n.Unstored(), Unstored{Saved: 1})
				jobtest.Want(t, "the file is clear", n.fileIsClear(), false)

				n.BeforeCommit(nil)
				pass(time.Minute)
				jobtest.Want(t, "waiting", n.Unstored(), Unstored{})
				jobtest.Want(t, "the file is clear", n.fileIsClear(), true)
				jobtest.Want(t, "token", n.Get("a").Grant.RefreshToken, "second")
				jobtest.Want(t, "ready", n.Ready(), true)
			})
		})
	}
}

func TestFileIsClearedOnlyWithItsLastAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir())
		n.Ready()
		first, second := n.spill.await(&Answer{ID: "a"}), n.spill.await(&Answer{ID: "b"})
		for _, w := range []*waiting{first, first, second} {
			jobtest.Want(t, "safe", w.save(), true)
		}
		jobtest.Want(t, "waiting", n.Unstored(), Unstored{Saved: 2})
		first.end(true)
		jobtest.Want(t, "the file is clear", n.fileIsClear(), false)
		second.end(true)
		second.save() // a timer that fired just then
		jobtest.Want(t, "the file is clear", n.fileIsClear(), true)
		jobtest.Want(t, "waiting", n.Unstored(), Unstored{})
	})
}

func TestAnswerThatIsOnlyInMemoryOutlastsAStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir())
		n.Must(os.Mkdir(filepath.Join(n.Dir, "answers.0"), 0o700))
		n.Add("a")
		answer := n.refresh()
		jobtest.Want(t, "ready", n.Ready(), true)
		n.BeforeCommit(diskFull)
		n.Tasks.Go(func() { _, _ = n.Keep(answer) })
		n.Tasks.Stop()
		pass(time.Hour)
		jobtest.Want(t, "waiting", n.Unstored(), Unstored{InMemory: 1})
		n.BeforeCommit(nil)
		n.Tasks.Wait()
		jobtest.Want(t, "token", n.Get("a").Grant.RefreshToken, "second")
	})
}

// The same answer is given to one node that stores it, and to one that must leave it to its successor.
func TestReplayedAnswerDoesWhatALiveOneDoes(t *testing.T) {
	grant := func(n node, account string) *Answer {
		c := n.Get("a")
		tokens := connection.Tokens{AccessToken: "access", RefreshToken: "second", Account: connection.Account{ID: account}}
		a := Granted(c, link.Ticket{Generation: c.Generation, Epoch: c.LinkEpoch}, n.Setup().Policy, tokens, task.Now())
		a.Consent.Generation = 2
		return a
	}
	edit := func(n node, change func(*connection.Connection)) {
		_, err := n.Update(n.Ctx, "a", func(ch *Change) error {
			change(ch.Connection)
			return nil
		})
		n.Must(err)
	}
	for name, c := range map[string]struct {
		answer func(node) *Answer
		token  secret.Value
		alerts int
	}{
		"a refresh": {func(n node) *Answer { return n.refresh() }, "second", 0},
		"a refresh at a provider that is gone": {func(n node) *Answer {
			answer := n.refresh()
			edit(n, func(c *connection.Connection) { c.Provider = "gone" })
			answer.sentUnder = nil // which only sets the life of an access token
			return answer
		}, "second", 0},
		"a failure that rotated": {func(n node) *Answer {
			f := &connection.Failure{Class: connection.ByTime, Message: "no access token", Rotated: "second"}
			return Failed("a", n.Setup().Policy, n.refresh().Attempt, Judged{Failure: f, At: task.Now()})
		}, "second", 0},
		"a sign-in": {func(n node) *Answer { return grant(n, "north") }, "second", 0},
		"a sign-in by a link that has ended": {func(n node) *Answer {
			defer edit(n, func(c *connection.Connection) { c.LinkEpoch++ })
			return grant(n, "north")
		}, "first of a", 0},
		"a sign-in to another account than a dead import's": {func(n node) *Answer {
			edit(n, func(c *connection.Connection) {
				c.Account.ID = "south"
				c.Trouble.Confirmed = true
				c.Told.Notices = 1
			})
			return grant(n, "north")
		}, "second", 1},
		"a sign-in to another account than a live import's": {func(n node) *Answer {
			edit(n, func(c *connection.Connection) { c.Account.ID = "south" })
			return grant(n, "north")
		}, "first of a", 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				live := start(t, t.TempDir())
				live.Add("a")
				_, err := live.Keep(c.answer(live))
				live.Must(err)

				first := start(t, t.TempDir())
				first.Add("a")
				first.Ready()
				answer := c.answer(first)
				first.BeforeCommit(diskFull)
				first.Tasks.Stop()
				_, err = first.Keep(answer)
				jobtest.Want(t, "error", err, problem.ErrStopping)
				first.end()
				next := start(t, first.Dir)
				jobtest.Want(t, "ready", next.Ready(), true)

				if got, want := next.Get("a"), live.Get("a"); !reflect.DeepEqual(got, want) {
					t.Errorf("replayed:\n%+v\nlive:\n%+v", got, want)
				}
				for _, n := range []node{live, next} {
					jobtest.Want(t, "token", n.Get("a").Grant.RefreshToken, c.token)
					jobtest.Want(t, "alerts", len(n.Queued(connection.MailChannel)), c.alerts)
				}
			})
		})
	}
}

func TestRoomThatCouldNotBeSetAsideIsAskedForAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir())
		n.Must(n.replay())
		n.spill.file.Close() // so that it takes no write
		n.Ready()

		files, err := spillfile.OpenAll(n.Dir, n.Store.LinkKey(), false)
		n.Must(err)
		n.spill.file = files[0]
		pass(reserveAgain)
		n.Ready()
		info, err := os.Stat(files[0].Path())
		n.Must(err)
		jobtest.Want(t, "size", info.Size(), roomFor(n.Settings.Load()))
	})
}

func TestRefusalThatWasTooEarlyForAVerdictIsNotConfirmedByALateCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir())
		n.Add("a")
		refuse := func() *Answer {
			j := Judged{Failure: &connection.Failure{Class: connection.ByUser, Message: "invalid_grant"}, At: task.Now()}
			return Failed("a", n.Setup().Policy, n.refresh().Attempt, j)
		}
		_, err := n.Keep(refuse())
		n.Must(err)
		pass(n.Setup().Policy.ConfirmAfter - time.Second)
		second := refuse()
		pass(time.Minute)
		_, err = n.Keep(second)
		n.Must(err)
		jobtest.Want(t, "status", n.Get("a").Status, connection.Failing)
	})
}
