// Package commit owns a change on its way to the store: the review that follows each rule, the mail and webhooks
// that are committed with it, and providers' answers that the store has yet to take.
// change.go has Update, and keep.go has Keep; the rest serves those two.
package commit

import (
	"log/slog"
	"sync"

	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Records is the jobs' one way to change what is stored.
type Records struct {
	Clock task.Clock

	store    *store.Store
	settings *settings.Current
	tasks    *task.Group
	log      *slog.Logger

	writes writeHealth
	spill  *spill

	mu          sync.Mutex
	stateWrites map[string]int // by provider
}

// New returns the records of a store.
func New(st *store.Store, s *settings.Current, tasks *task.Group, log *slog.Logger) *Records {
	return &Records{
		store:       st,
		settings:    s,
		tasks:       tasks,
		log:         log,
		spill:       newSpill(st.LinkKey(), st.NodeID(), log),
		stateWrites: map[string]int{},
	}
}

// Close lets go of the state folder, once no job is running.
func (r *Records) Close() { r.spill.close() }
