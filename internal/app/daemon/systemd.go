package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	sd "github.com/coreos/go-systemd/v22/daemon"

	"keeper/jobs"
)

const (
	// grace keeps the watchdog fed after a problem appears, while the operator's alert goes out.
	grace = 2 * time.Minute
	// beat is how often the status is brought up to date.
	beat = 5 * time.Second
	// holdLimit is how long systemd is asked to put off its SIGKILL for results that are held.
	holdLimit = 15 * time.Minute
)

// supervisor tells systemd, and the log, how the engine is doing.
type supervisor struct {
	health func() jobs.Health
	log    *slog.Logger
	send   func(lines ...string)

	mu      sync.Mutex
	doing   string
	note    string // about the last reload, if it did not do all that was asked
	trouble string
}

// notifySystemd does nothing outside systemd. Nothing can be done about a message that is lost.
func notifySystemd(lines ...string) { _, _ = sd.SdNotify(false, strings.Join(lines, "\n")) }

// watchdogInterval leaves room for two messages to be lost.
func watchdogInterval() time.Duration {
	if limit, err := sd.SdWatchdogEnabled(false); err == nil && limit > 0 {
		return min(limit/3, beat)
	}
	return beat
}

// tell sets one part of the status, and sends the whole with the given lines.
func (s *supervisor) tell(part *string, text string, lines ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*part = strings.Join(strings.Fields(strings.ReplaceAll(text, "\n", " | ")), " ")
	parts := slices.DeleteFunc([]string{s.trouble, s.note, s.doing}, func(p string) bool { return p == "" })
	status := strings.Join(parts, " | ")
	// systemd drops a message that is long or not UTF-8, and READY=1 with it.
	s.send(append(lines, "STATUS="+strings.ToValidUTF8(status[:min(len(status), 1000)], ""))...)
}

func (s *supervisor) ready(doing string) { s.tell(&s.doing, doing, sd.SdNotifyReady) }

func (s *supervisor) reloading() { s.send(sd.SdNotifyReloading, sd.SdNotifyMonotonicUsec()) }

func (s *supervisor) reloaded(note string) { s.tell(&s.note, note, sd.SdNotifyReady) }

// watch feeds the watchdog while the engine is healthy, and always while it has answers to store:
// a restart would lose those in memory, and give another node time to spend the old token of any.
func (s *supervisor) watch(ctx context.Context, every time.Duration) {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	fineAt := time.Now()
	logged := false
	for {
		h := s.health()
		if len(h.Problems) == 0 || h.Held+h.Saved > 0 {
			fineAt = time.Now()
			logged = false
		}
		if time.Since(fineAt) < grace {
			s.tell(&s.trouble, describe(h), sd.SdNotifyWatchdog)
		} else {
			s.tell(&s.trouble, describe(h))
			if !logged {
				s.log.Error("keeper cannot do its job; under systemd, the watchdog will restart it", "why", describe(h))
			}
			logged = true
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func describe(h jobs.Health) string {
	problems := strings.Join(h.Problems, "; ")
	if h.Held > 0 {
		return fmt.Sprintf("DO NOT RESTART: new tokens exist only in memory (%d); %s", h.Held, problems)
	}
	return problems
}

// stopping waits for closed, and asks for more time while results are held.
func (s *supervisor) stopping(closed <-chan struct{}) {
	s.tell(&s.doing, "stopping once the refreshes in flight are stored", sd.SdNotifyStopping)
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	began := time.Now()
	var loggedAt time.Time
	for {
		select {
		case <-closed:
			return
		case <-ticker.C:
		}
		h := s.health()
		if h.Held == 0 && h.Saved > 0 && loggedAt.IsZero() {
			loggedAt = time.Now()
			s.log.Warn("waiting for the store; new tokens are safe in the state folder, "+
				"and the next start will store them if this process cannot", "saved", h.Saved)
		}
		if h.Held == 0 {
			continue
		}
		if time.Since(loggedAt) >= time.Minute {
			loggedAt = time.Now()
			s.log.Error("not stopping yet: new tokens exist only in memory; free disk space or bring the database back, "+
				"since killing keeper now loses those grants", "held", h.Held, "why", strings.Join(h.Problems, "; "))
		}
		if time.Since(began) < holdLimit {
			s.send(fmt.Sprintf("EXTEND_TIMEOUT_USEC=%d", (6 * beat).Microseconds()))
		}
	}
}
