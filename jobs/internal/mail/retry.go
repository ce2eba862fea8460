package mail

import (
	"context"
	"slices"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/outbox"
	"keeper/jobs/internal/remind"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Retry queues the mail that was given up on again, if it is still true, and makes mail that was turned down due now.
// It counts the notices that it queued, and those that it dropped.
func (m *Mailer) Retry(ctx context.Context) (queued, dropped int, err error) {
	defer m.Kick()
	m.queue.EndRest()
	began := task.Now()
	if err := m.forgiveSince(ctx, began.Add(-outbox.KeepGivenUp)); err != nil {
		return 0, 0, err
	}

	// What is due may be on its way out, and what has been given up on since the start has had its retry.
	steppedAside := func(n connection.Notice) bool { return !n.Untried() && n.DueAt.After(task.Now()) }
	givenUpBefore := func(n connection.Notice) bool { return !n.RefusedAt.After(began) }
	waited, err := m.reviveEach(ctx, false, steppedAside)
	if err != nil {
		return 0, 0, err
	}
	givenUp, err := m.reviveEach(ctx, true, givenUpBefore)
	return waited.queued + givenUp.queued, waited.dropped + givenUp.dropped, err
}

// forgiveSince has to read every connection: a bounce leaves nothing in the outbox where no mail is still true.
func (m *Mailer) forgiveSince(ctx context.Context, since time.Time) error {
	forgive := func(ch *commit.Change) error { return commit.Changed(ch.Connection.ForgiveSince(since)) }
	filter := store.Filter{Limit: 1000}
	for {
		page, err := m.store.List(ctx, filter)
		if err != nil {
			return err
		}
		var ids []string
		for _, c := range page.Connections {
			if c.ForgiveSince(since) {
				ids = append(ids, c.ID)
			}
		}
		if err := m.records.UpdatePresent(ctx, ids, forgive); err != nil || page.Next == "" {
			return err
		}
		filter.After = page.Next
	}
}

// retryAt queues again what was written to files, or refused by another server. It looks once for each change of server.
func (m *Mailer) retryAt(server string) error {
	if server == m.retriedAt {
		return nil
	}
	_, err := m.reviveEach(m.tasks.Running, true, func(n connection.Notice) bool { return n.NewTo(server) })
	if err == nil {
		m.retriedAt = server
	}
	return err
}

type revived struct{ queued, dropped int }

// reviveEach makes the chosen mail due now, of that which was given up on or of the rest. What is no longer true is dropped.
func (m *Mailer) reviveEach(ctx context.Context, givenUp bool, chosen func(connection.Notice) bool) (count revived, err error) {
	err = m.store.EachNotice(ctx, connection.MailChannel, givenUp, commit.Batch, func(notices []connection.Notice) error {
		notices = slices.DeleteFunc(notices, func(n connection.Notice) bool { return !chosen(n) })
		stays := map[string]bool{}
		err := m.records.Settle(ctx, notices, func(c *connection.Connection, n *connection.Notice, now time.Time) bool {
			stays[n.Key] = m.revive(c, n, now)
			return stays[n.Key]
		})
		for _, stayed := range stays {
			if stayed {
				count.queued++
			} else {
				count.dropped++
			}
		}
		return err
	})
	return count, err
}

func (m *Mailer) revive(c *connection.Connection, n *connection.Notice, now time.Time) (stays bool) {
	stays = n.Kind == connection.Alert || remind.WhyOutdated(m.settings.Load(), c, *n, now) == ""
	if c != nil {
		if !stays {
			c.Untell(*n)
		}
		c.Forgive(n.To)
	}
	n.Revive(now)
	return stays
}
