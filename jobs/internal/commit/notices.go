package commit

import (
	"context"
	"errors"
	"slices"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// A Decision says whether a notice stays in the outbox. It may edit the notice, and its connection, which is nil if that is gone
// or there never was one. It may be run more than once for one commit.
type Decision func(c *connection.Connection, n *connection.Notice, now time.Time) (stays bool)

// Settle commits what becomes of notices together with what their connections record of that, so that
// a crash cannot keep one and lose the other. A notice that has left the outbox meanwhile does not come back.
func (r *Records) Settle(ctx context.Context, notices []connection.Notice, decide Decision) error {
	ids := connection.IDsOf(notices)
	present := map[string]bool{}
	err := r.UpdateMany(ctx, ids, func(i int, ch *Change) error {
		present[ids[i]] = ch.Connection != nil
		if ch.Connection == nil {
			return store.ErrUnchanged
		}
		own := slices.DeleteFunc(slices.Clone(notices), func(n connection.Notice) bool { return n.ConnectionID != ids[i] })
		ch.Revise, ch.Remove = decide.sort(ch.Connection, own, ch.Now)
		return nil
	})
	if err != nil {
		return err
	}

	// The rest have no record to be in step with.
	rest := slices.DeleteFunc(slices.Clone(notices), func(n connection.Notice) bool { return present[n.ConnectionID] })
	stay, leave := decide.sort(nil, rest, task.Now())
	return errors.Join(r.store.ReviseNotices(ctx, stay...), r.store.DeleteNotices(ctx, leave...))
}

func (decide Decision) sort(c *connection.Connection, notices []connection.Notice, now time.Time) (stay []connection.Notice, leave []string) {
	for _, n := range notices {
		if decide(c, &n, now) {
			stay = append(stay, n)
		} else {
			leave = append(leave, n.Key)
		}
	}
	return stay, leave
}
