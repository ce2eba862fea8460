package supervise

import (
	"log/slog"
	"time"

	"keeper/internal/base/duration"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// HazardWatch announces this node to the others, and names what is unsafe in the set-up of a shared store.
type HazardWatch struct {
	*task.Worker
	store    *store.Store
	records  *records.Records
	settings *settings.Current
	tasks    *task.Group
	log      *slog.Logger

	since map[string]time.Time // by subject, for those that stand
}

// NewHazardWatch returns an idle watch.
func NewHazardWatch(st *store.Store, r *records.Records, s *settings.Current, tasks *task.Group, log *slog.Logger) *HazardWatch {
	w := &HazardWatch{store: st, records: r, settings: s, tasks: tasks, log: log}
	w.Worker = tasks.NewWorker("hazards", w.look)
	return w
}

func (w *HazardWatch) look() (time.Time, error) {
	if w.store.Tuning().Absence == 0 {
		return time.Time{}, nil
	}
	s := w.settings.Load()
	self := s.Node()
	if err := w.store.Announce(w.tasks.Running, self); err != nil {
		return time.Time{}, err
	}
	hazards, err := w.store.Hazards(w.tasks.Running, self)
	if err != nil {
		return time.Time{}, err
	}
	w.note(hazards)
	for _, h := range hazards {
		// A change that goes from node to node is over before anyone is mailed.
		if h.Grave && time.Since(w.since[h.Subject]) >= s.Reminders.ConfirmAfter {
			if err := w.alert(h); err != nil {
				return time.Time{}, err
			}
		}
	}
	return task.Now().Add(store.AnnounceEvery), nil
}

// note logs the start and the end of each hazard.
func (w *HazardWatch) note(hazards []store.Hazard) {
	before := w.since
	w.since = map[string]time.Time{}
	for _, h := range hazards {
		since, known := before[h.Subject]
		if !known {
			since = time.Now()
			w.log.Warn(h.Detail)
		}
		w.since[h.Subject] = since
		delete(before, h.Subject)
	}
	for subject := range before {
		w.log.Info("a warning no longer applies", "warning", subject)
	}
}

// alert mails once for all nodes, and seldom: nothing has stopped, and the operator may know better.
func (w *HazardWatch) alert(h store.Hazard) error {
	const every = 30 * duration.Day
	name, now := "hazard/"+h.Subject, task.Now()
	last, err := w.store.Last(w.tasks.Running, name)
	if err != nil || now.Sub(last) < every {
		return err
	}
	return w.records.AlertOnce(name, now.Truncate(duration.Day), records.Alert(now, records.Hazardous, h.Subject,
		"Node "+w.settings.Load().Node().Name+" reports that "+h.Detail+".",
		"keeper goes on working. `keeper status` shows this warning for as long as it applies, and this mail is repeated after 30 days."))
}
