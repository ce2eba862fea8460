package edit

import (
	"context"
	"errors"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/gate"
	"keeper/jobs/internal/problem"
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
	ctx, cancel := context.WithTimeout(ctx, gate.Lease+gate.RequestTimeout)
	defer cancel()
	if revoke {
		e.freshen(ctx, id)
	}
	for {
		var removal Removal // read only once the work has ended, since that may outlive ctx
		err := e.refresher.Exclusively(ctx, id, func() (err error) {
			removal, err = e.remove(context.WithoutCancel(ctx), id, revoke)
			return err
		})
		if err == nil {
			return removal, nil
		}
		if !errors.Is(err, store.ErrLeased) {
			return Removal{}, err
		}
		if err := task.Sleep(e.tasks.Running, commit.LockPoll); err != nil {
			return Removal{}, err
		}
	}
}

func (e *Editor) remove(ctx context.Context, id string, revoke bool) (removal Removal, err error) {
	c, err := e.forget(ctx, id)
	switch {
	case err != nil || c == nil || !c.Authorized():
		return removal, err
	case c.ClientCredentials():
		removal.Why = "it used the client credentials grant, whose token ends by itself"
	case revoke:
		removal = e.revoke(c)
	default:
		removal.Why = "it was to be kept"
	}
	e.log.Info("removed", "connection", id, "provider", c.Provider, "revoked", removal.Revoked, "why", removal.Why)
	return removal, nil
}

// forget deletes the record, under its lease so that the token it returns is the latest. A damaged record gives nil.
func (e *Editor) forget(ctx context.Context, id string) (old *connection.Connection, err error) {
	_, err = e.records.Update(ctx, id, func(ch *commit.Change) error {
		old = ch.Connection
		if old == nil && !ch.Unreadable {
			return store.ErrNotFound
		}
		if old != nil && old.Authorized() && id == e.settings.Load().Mailer.OAuthConnection() {
			return problem.Invalid("%s is the connection that mail signs in with, and no mail could go out without it; "+
				"first change or delete mail.oauth_connection in the configuration, and reload", id)
		}
		ch.Connection = nil
		ch.Lease, ch.Release = gate.Lease, true
		return nil
	})
	return old, err
}
