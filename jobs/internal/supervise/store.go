// Package supervise owns what no single connection would bring up: trouble with the store, or with a provider as a whole.
package supervise

import (
	"cmp"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// StoreWatch notices a store that cannot be written, and the end of that, with nothing due.
type StoreWatch struct {
	*task.Worker
	store    *store.Store
	records  *records.Records
	settings *settings.Current
	log      *slog.Logger
	sendNow  func(to string, alert connection.Notice) error
	writable func() error

	toldAt, retryAt time.Time // of the alert
}

// NewStoreWatch returns a watch that mails through sendNow, and calls writable after each look that finds the store so.
func NewStoreWatch(st *store.Store, r *records.Records, s *settings.Current, tasks *task.Group, log *slog.Logger,
	sendNow func(to string, alert connection.Notice) error, writable func() error,
) *StoreWatch {
	w := &StoreWatch{store: st, records: r, settings: s, log: log, sendNow: sendNow, writable: writable}
	w.Worker = tasks.NewWorker("watch", w.look)
	return w
}

// JobFailed has the store looked at, as it may be the cause, and the next look may be far off.
func (w *StoreWatch) JobFailed(job *task.Worker) {
	if job != w.Worker {
		w.Kick()
	}
}

func (w *StoreWatch) look() (time.Time, error) {
	if !w.records.Probe() {
		w.alert()
		return task.Now().Add(time.Second), nil
	}
	return task.Now().Add(w.settings.Load().WatchEvery()), w.writable()
}

// alert mails the operator directly, since the outbox is in the store. It does so once
// for an outage, and at most hourly. Nodes cannot agree on who does, so each waits out a database's
// restart or failover first.
func (w *StoreWatch) alert() {
	s, now := w.settings.Load(), task.Now()
	since, cause := w.records.Outage()
	// The watchdog restarts a keeper that cannot write, so the time of the last alert must outlast the
	// process. An empty file's time needs no room on the disk.
	mark := filepath.Join(s.StateDir, "alerted")
	if info, err := os.Stat(mark); err == nil && w.toldAt.IsZero() {
		w.toldAt = info.ModTime()
	}
	if w.toldAt.After(now) { // by a clock that has since been set back
		w.toldAt = time.Time{}
	}
	if cause == nil || s.Mailer.Operator() == "" || !w.toldAt.Before(since) || now.Sub(w.toldAt) < time.Hour ||
		time.Now().Before(w.retryAt) || now.Sub(since) < w.store.Tuning().Failover {
		return
	}
	if err := w.sendNow(s.Mailer.Operator(), unwritableAlert(cause, w.records.Unstored().InMemory, now)); err != nil {
		w.log.Error("cannot alert the operator", "error", err)
		w.retryAt = time.Now().Add(time.Minute)
		return
	}
	w.toldAt = now
	if os.WriteFile(mark, nil, 0o600) == nil {
		_ = os.Chtimes(mark, now, now) // at worst the alert is repeated
	}
}

func unwritableAlert(cause error, inMemory int, now time.Time) connection.Notice {
	host, _ := os.Hostname()
	kept, remedy := "Any new tokens are safe in the state folder, and keeper will store them by itself.", ""
	if inMemory > 0 {
		kept = "The state folder cannot be written either, so keeper is holding new tokens in memory. It will store them by itself."
		remedy = " Do not restart keeper first: those tokens would be lost."
	}
	return records.Alert(now, records.Unwritable, "keeper cannot write to its store", "Cause, on "+cmp.Or(host, "this machine")+": "+cause.Error(),
		"No refresh starts until it can. "+kept, "Free some disk space, or bring the database back."+remedy)
}
