package records

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// A Change is one connection on its way to a commit. A rule may be given it more than once.
type Change struct {
	*store.Edit
	Policy     connection.Policy
	Configured bool // whether its provider is in the configuration; if not, Policy is zero
	Now        time.Time

	Was        connection.Status
	skipped    bool // the rule wrote nothing
	Authorized bool // the rule stored a grant that the user has just given
}

// Changed turns a rule's report into what the store expects.
func Changed(did bool) error {
	if did {
		return nil
	}
	return store.ErrUnchanged
}

// Existing wraps a rule that needs a readable record.
func Existing(rule func(*Change) error) func(*Change) error {
	return func(ch *Change) error {
		switch {
		case ch.Unreadable:
			return store.ErrUnreadable
		case ch.Connection == nil:
			return store.ErrNotFound
		}
		return rule(ch)
	}
}

// Gone reports whether an error says that a connection is absent or damaged.
func Gone(err error) bool {
	return errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrUnreadable)
}

// apply runs a rule and then the review, so that a change of status, the mail about it and
// the webhooks about it are one commit.
func (r *Records) apply(ch *Change, edit *store.Edit, rule func(*Change) error) error {
	s := r.settings.Load()
	*ch = Change{Edit: edit, Now: task.Now(), skipped: true}
	var stuck bool
	before := edit.Connection.Snapshot()
	if c := edit.Connection; c != nil {
		ch.Policy, ch.Configured = s.Policy(c.Provider)
		ch.Was, stuck = c.Status, c.Status == connection.Failing && c.Told.Stage > 0
	}
	if err := rule(ch); err != nil {
		return err
	}
	ch.skipped = false
	c := edit.Connection
	if c == nil {
		return nil
	}
	if policy, ok := s.Policy(c.Provider); ok {
		edit.Queue = append(edit.Queue, c.Review(policy, ch.Now)...)
		edit.Queue = append(edit.Queue, c.Redirect(policy, ch.Now)...)
		c.Score(before, ch.Authorized, ch.Now)
	}
	if len(s.Webhooks) > 0 {
		r.hookChange(ch, before, stuck)
	}
	return nil
}

// committed does what follows a commit.
func (r *Records) committed(ch *Change) {
	if ch.skipped {
		return
	}
	if len(ch.Queue) > 0 {
		r.On.Queued()
	}
	c := ch.Connection
	if c == nil {
		return
	}
	r.On.Stored(c, ch.Now)
	if ch.Was != "" && ch.Was != c.Status {
		r.log.Info("status changed", "connection", c.ID, "provider", c.Provider, "from", ch.Was, "to", c.Status, "why", c.Explain())
	}
}

// Update commits a rule's change to one connection, and returns the connection as it then is.
func (r *Records) Update(ctx context.Context, id string, rule func(*Change) error) (*connection.Connection, error) {
	var ch Change
	if err := r.store.Update(ctx, id, func(edit *store.Edit) error { return r.apply(&ch, edit, rule) }); err != nil {
		return nil, err
	}
	r.committed(&ch)
	return ch.Connection, nil
}

// UpdateMany is Update for several connections, in one commit.
func (r *Records) UpdateMany(ctx context.Context, ids []string, rule func(int, *Change) error) error {
	if len(ids) == 0 {
		return nil
	}
	changes := make([]Change, len(ids))
	err := r.store.UpdateMany(ctx, ids, func(i int, edit *store.Edit) error {
		return r.apply(&changes[i], edit, func(ch *Change) error { return rule(i, ch) })
	})
	if err != nil {
		return err
	}
	for i := range changes {
		r.committed(&changes[i])
	}
	return nil
}

// UpdatePresent is UpdateMany that passes over what is deleted, and sets aside what is unreadable.
func (r *Records) UpdatePresent(ctx context.Context, ids []string, rule func(*Change) error) error {
	var damaged []string
	err := r.UpdateMany(ctx, ids, func(i int, ch *Change) error {
		if ch.Unreadable && !slices.Contains(damaged, ids[i]) {
			damaged = append(damaged, ids[i])
		}
		if ch.Connection == nil {
			return store.ErrUnchanged
		}
		return rule(ch)
	})
	for _, id := range damaged {
		err = errors.Join(err, r.SetAside(id))
	}
	return err
}

// Batch is how many records a job holds at once. It keeps a job's commits small beside the refreshes'.
const Batch = 100

// UpdateEach runs a rule on every connection that list yields, a batch at a time.
func (r *Records) UpdateEach(ctx context.Context, list func(store.Cursor) ([]string, store.Cursor, error), rule func(*Change) error) error {
	var cursor store.Cursor
	for ctx.Err() == nil {
		ids, next, err := list(cursor)
		if err == nil {
			err = r.UpdatePresent(ctx, ids, rule)
		}
		if err != nil || len(ids) < Batch {
			return err
		}
		cursor = next
	}
	return ctx.Err()
}

// SetAside takes a damaged record out of the queues, so that it holds up no other.
func (r *Records) SetAside(id string) error {
	r.log.Error("a stored connection is unreadable", "connection", id)
	if err := r.store.SetAside(r.tasks.Running, id); err != nil {
		return err
	}
	now := task.Now()
	return r.AlertOnce("unreadable", now.Truncate(time.Hour), unreadableAlert(id, now))
}

// NewGeneration returns the name of a new grant.
func NewGeneration() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it never fails
	return binary.BigEndian.Uint64(b[:])
}

// PolicyFor is the policy for an answer to a request that was made under sent. A reload may since
// have changed the client, or removed the provider.
func (ch *Change) PolicyFor(sent connection.Policy) connection.Policy {
	if !ch.Configured {
		return sent
	}
	p := ch.Policy
	p.Client = sent.Client
	return p
}

// UpdateAll runs a rule on every connection of a provider.
func (r *Records) UpdateAll(ctx context.Context, provider string, rule func(*Change) error) error {
	return r.updateAll(ctx, provider, func() {}, rule)
}

func (r *Records) updateAll(ctx context.Context, provider string, beforeBatch func(), rule func(*Change) error) error {
	for _, status := range connection.Statuses {
		list := func(after store.Cursor) ([]string, store.Cursor, error) {
			beforeBatch()
			return r.store.WithStatus(ctx, provider, status, after, Batch)
		}
		if err := r.UpdateEach(ctx, list, rule); err != nil {
			return err
		}
	}
	return nil
}

// ReviewAll brings every connection of a provider in line with the policy and the clock as they now are.
// beforeBatch may wait, to leave time for other work.
func (r *Records) ReviewAll(ctx context.Context, provider string, beforeBatch func()) error {
	return r.updateAll(ctx, provider, beforeBatch, func(ch *Change) error {
		if !ch.Configured {
			return store.ErrUnchanged
		}
		notices, changed := ch.Connection.Reconsider(ch.Policy, ch.Now)
		ch.Queue = notices
		return Changed(changed)
	})
}
