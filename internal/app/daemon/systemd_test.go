package daemon

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keeper/jobs"
)

// watched is a supervisor whose engine's health is the test's to set.
type watched struct {
	supervisor
	lock  sync.Mutex
	state jobs.Health
	sent  strings.Builder
}

func newWatched() *watched {
	w := new(watched)
	w.log = slog.New(slog.DiscardHandler)
	w.health = func() jobs.Health {
		w.lock.Lock()
		defer w.lock.Unlock()
		return w.state
	}
	w.send = func(lines ...string) {
		w.lock.Lock()
		defer w.lock.Unlock()
		w.sent.WriteString(strings.Join(lines, "\n") + "\n")
	}
	return w
}

// after returns what systemd hears at the end of a time in the given health.
func (w *watched) after(d time.Duration, h jobs.Health) string {
	w.lock.Lock()
	w.state = h
	w.lock.Unlock()
	time.Sleep(d)
	w.lock.Lock()
	w.sent.Reset()
	w.lock.Unlock()
	time.Sleep(2 * beat)
	w.lock.Lock()
	defer w.lock.Unlock()
	return w.sent.String()
}

var (
	unwritable = jobs.Health{Problems: []string{"the store cannot be written"}}
	holding    = jobs.Health{Problems: unwritable.Problems, Held: 1}
)

func TestWatchdogStarvesOnlyWhenARestartLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWatched()
		go w.watch(t.Context(), beat)
		for _, step := range []struct {
			health jobs.Health
			lasts  time.Duration
			fed    bool
			status string
		}{
			{jobs.Health{}, time.Hour, true, "STATUS=\n"},
			{unwritable, time.Minute, true, "STATUS=the store cannot"},
			{unwritable, grace, false, "STATUS=the store cannot"},
			{holding, time.Hour, true, "STATUS=DO NOT RESTART"}, // the package's postinstall looks for these words
			{unwritable, grace, false, "STATUS=the store cannot"},
			{jobs.Health{}, 0, true, "STATUS=\n"},
		} {
			if sent := w.after(step.lasts, step.health); strings.Contains(sent, "WATCHDOG=1") != step.fed || !strings.Contains(sent, step.status) {
				t.Errorf("after %+v, systemd hears %q", step, sent)
			}
		}
	})
}

func TestStopAsksForTimeOnlyWhileResultsAreHeldAndNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, closed := newWatched(), make(chan struct{})
		defer close(closed)
		go w.stopping(closed)
		extends := func(d time.Duration, h jobs.Health) bool {
			return strings.Contains(w.after(d, h), "EXTEND_TIMEOUT_USEC=30000000")
		}
		if extends(beat, jobs.Health{}) {
			t.Error("it asks with nothing held")
		}
		if !extends(holdLimit/2, holding) {
			t.Error("it does not ask while a result is held")
		}
		if extends(holdLimit/2, holding) {
			t.Error("it asks beyond its limit")
		}
	})
}

func TestLongAnswerGoesOnWhileTheClientReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := net.Pipe()
		go func() {
			for range 10 {
				time.Sleep(writeLimit / 2)
				_, _ = io.CopyN(io.Discard, client, 1)
			}
		}()
		var err error
		written := -1
		for ; err == nil; written++ {
			_, err = impatientConn{server}.Write([]byte{0})
		}
		if written != 10 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%d writes, and then %v", written, err)
		}
	})
}
