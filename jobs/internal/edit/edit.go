// Package edit owns what an operator or an application does to connections: put, import and remove.
package edit

import (
	"errors"
	"log/slog"

	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// ErrLiveToken is a token that would displace a live one.
var ErrLiveToken = errors.New("the connection has a live token, which is probably newer than the one given; ask to replace it if you are sure")

// Editor makes, changes and removes connections.
type Editor struct {
	store     *store.Store
	records   *records.Records
	settings  *settings.Current
	refresher *refresh.Refresher
	tasks     *task.Group
	log       *slog.Logger
	claims    claims
}

// New returns an editor, which revokes grants through the refresher so as to keep within providers' limits.
func New(st *store.Store, r *records.Records, s *settings.Current, refresher *refresh.Refresher, tasks *task.Group, log *slog.Logger) *Editor {
	return &Editor{store: st, records: r, settings: s, refresher: refresher, tasks: tasks, log: log}
}
