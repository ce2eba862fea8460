package watch

import (
	"log/slog"
	"time"

	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Hazards announces this node to the others, and names what is unsafe in the set-up of a shared store.
type Hazards struct {
	*task.Worker // runs look

	store    *store.Store
	records  *commit.Records
	settings *settings.Current
	tasks    *task.Group
	log      *slog.Logger

	since map[string]time.Time // by subject, for those that stand
}

// NewHazards returns an idle watch.
func NewHazards(st *store.Store, r *commit.Records, s *settings.Current, tasks *task.Group, log *slog.Logger) *Hazards {
	w := &Hazards{store: st, records: r, settings: s, tasks: tasks, log: log}
	w.Worker = tasks.NewWorker("hazards", w.look)
	return w
}

func (w *Hazards) look() (time.Time, error) {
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
	return task.After(w.store.Tuning().Announce), nil
}

// note logs the start and the end of each hazard.
func (w *Hazards) note(hazards []store.Hazard) {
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

// alert mails once for all nodes.
func (w *Hazards) alert(h store.Hazard) error {
	now := task.Now()
	a := alerts.Hazard(h, w.settings.Load().Node().Name, now)
	last, err := w.store.Last(w.tasks.Running, a.Name)
	if err != nil || now.Sub(last) < alerts.HazardEvery {
		return err
	}
	return w.records.Raise(a)
}
