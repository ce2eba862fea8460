package edit

import (
	"context"
	"errors"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Removal says what became of a removed connection's grant at its provider.
type Removal struct {
	Revoked      bool   // the provider says that the grant is no more
	Why          string // why not, if there was a grant
	AlreadyEnded bool   // it had ended before keeper asked
}

// Remove forgets a connection, and with revoke set revokes its grant where the provider has an endpoint for that.
// It forgets first: after a crash between the two, an unused grant is better than a dead connection
// whose user would be mailed.
func (e *Editor) Remove(ctx context.Context, id string, revoke bool) (Removal, error) {
	ctx, cancel := context.WithTimeout(ctx, refresh.Lease+refresh.RequestTimeout)
	defer cancel()
	if revoke {
		e.freshen(ctx, id)
	}
	for {
		removal := new(Removal)
		err := e.refresher.Exclusively(ctx, id, func() error {
			c, err := e.forget(context.WithoutCancel(ctx), id)
			if err == nil && c != nil && c.Authorized() {
				if removal.Why = "it was to be kept"; c.ClientCredentials() {
					removal.Why = "it used the client credentials grant, whose token ends by itself"
				} else if revoke {
					*removal = e.revoke(c)
				}
				e.log.Info("removed", "connection", id, "provider", c.Provider, "revoked", removal.Revoked, "why", removal.Why)
			}
			return err
		})
		if err == nil {
			return *removal, nil
		}
		if !errors.Is(err, store.ErrLeased) {
			return Removal{}, err
		}
		if err := task.Sleep(e.tasks.Running, records.LockPoll); err != nil {
			return Removal{}, err
		}
	}
}

// forget deletes the record, under its lease so that the token it returns is the latest.
func (e *Editor) forget(ctx context.Context, id string) (old *connection.Connection, err error) {
	_, err = e.records.Update(ctx, id, func(ch *records.Change) error {
		if old = ch.Connection; old == nil && !ch.Unreadable {
			return store.ErrNotFound
		}
		if old != nil {
			if old.Authorized() && id == e.settings.Load().Mailer.OAuthConnection() {
				return problem.Invalid("%s is the connection that mail signs in with, and no mail could go out without it; "+
					"first change or delete mail.oauth_connection in the configuration, and reload", id)
			}
			ch.Queue = e.records.HookDeleted(old, ch.Now)
		}
		ch.Connection, ch.Lease, ch.Release = nil, refresh.Lease, true
		return nil
	})
	return old, err
}
