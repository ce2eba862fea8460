package records

import (
	"crypto/rand"
	"slices"
	"time"

	"github.com/go-json-experiment/json/v1"

	"keeper/internal/rules/connection"
)

// The types of webhook event.
const (
	hookAuthorized  = "connection.authorized"
	hookExpiring    = "connection.expiring"
	hookNeedsReauth = "connection.needs_reauth"
	hookRecovered   = "connection.recovered"
	hookDeleted     = "connection.deleted"
	hookUnreachable = "connection.unreachable"
	hookMuted       = "connection.muted"
	hookHalted      = "provider.halted"
)

// event is a webhook's body. It has no place for a token or a link.
type event struct {
	Type      string    `json:"type"`
	Timestamp time.Time `json:"timestamp"`
	Data      eventData `json:"data"`
}

type eventData struct {
	ID       string            `json:"id,omitempty"`
	Provider string            `json:"provider"`
	Email    string            `json:"email,omitempty"`
	Account  string            `json:"account,omitempty"`
	Status   connection.Status `json:"status,omitempty"`
	Reason   connection.Reason `json:"reason,omitempty"`
	Deadline time.Time         `json:"deadline,omitzero"`
	Detail   string            `json:"detail,omitempty"`
}

// hookChange queues the events that a reviewed change amounts to. stuck says that the
// connection was failing, and near enough to its end for the user to have been told.
func (r *Records) hookChange(ch *Change, before connection.Snapshot, stuck bool) {
	c := ch.Connection
	queue := func(kind string) { ch.Queue = append(ch.Queue, r.hookConnection(kind, c, ch.Now)...) }
	reminded := slices.ContainsFunc(ch.Queue, func(n connection.Notice) bool { return n.Kind == connection.Reminder && !n.Backup && n.Attempts == 0 })
	dead, wasDead := c.Status == connection.NeedsReauth, ch.Was == connection.NeedsReauth
	if ch.Authorized {
		queue(hookAuthorized)
	}
	switch {
	case dead && !wasDead:
		queue(hookNeedsReauth)
	case wasDead && !dead && c.Authorized(), stuck && c.Status == connection.Active:
		queue(hookRecovered)
	}
	if reminded {
		queue(hookExpiring)
	}
	if c.Muted && before.Existed && !before.Muted {
		queue(hookMuted)
	}
	if c.Unreachable() && !before.Unreachable {
		queue(hookUnreachable)
	}
}

func (r *Records) hookConnection(kind string, c *connection.Connection, now time.Time) []connection.Notice {
	data := eventData{ID: c.ID, Provider: c.Provider, Email: c.Email, Account: c.Account.ID, Status: c.Status, Reason: c.Reason}
	switch kind {
	case hookExpiring:
		deadline, _ := c.Deadline()
		data.Deadline = deadline.Truncate(time.Second)
	case hookUnreachable:
		data.Detail = c.Reach.Email.Why
	}
	return r.hookNotices(event{kind, now, data})
}

// HookDeleted returns the webhooks that tell of a connection's removal.
func (r *Records) HookDeleted(c *connection.Connection, now time.Time) []connection.Notice {
	return r.hookConnection(hookDeleted, c, now)
}

func (r *Records) hookHalted(provider, why string, now time.Time) []connection.Notice {
	return r.hookNotices(event{hookHalted, now, eventData{Provider: provider, Detail: why}})
}

func (r *Records) hookNotices(ev event) (notices []connection.Notice) {
	body, err := json.Marshal(ev)
	if err != nil {
		r.log.Error("cannot write a webhook", "type", ev.Type, "error", err)
		return nil
	}
	for _, hook := range r.settings.Load().Webhooks {
		notices = append(notices, connection.Notice{
			Key: "hook/" + rand.Text(), Channel: hook.Channel(), Kind: connection.Hook, ConnectionID: ev.Data.ID,
			Subject: ev.Type, Body: string(body), QueuedAt: ev.Timestamp, DueAt: ev.Timestamp,
		})
	}
	return notices
}
