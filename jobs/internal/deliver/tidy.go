package deliver

import (
	"slices"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
)

// keepRefused is how long the operator is shown mail and webhooks that were given up on.
const keepRefused = 30 * duration.Day

// tidy deletes what would otherwise stay in the outbox for ever. Nothing else grows: sent
// notices are deleted at once, history is bounded, and links are not stored.
func (d *Deliverer) tidy() (time.Time, error) {
	if d.records.Clock.InDoubt() > 0 {
		return time.Time{}, nil
	}
	now := task.Now()
	if err := d.announceServer(now); err != nil {
		return time.Time{}, err
	}
	err := d.prune(func() ([]connection.Notice, error) {
		notices, err := d.store.Notices(d.tasks.Running, true, records.Batch)
		return slices.DeleteFunc(notices, func(n connection.Notice) bool { return now.Sub(n.RefusedAt) < keepRefused }), err
	})
	if err != nil {
		return time.Time{}, err
	}
	counts, err := d.store.NoticeCounts(d.tasks.Running)
	for channel := range counts {
		// The wait allows for a webhook that comes back, or that only other nodes have yet.
		if err == nil && channel != connection.MailChannel && d.settings.Load().Webhook(channel) == nil {
			err = d.prune(func() ([]connection.Notice, error) {
				return d.store.DueNotices(d.tasks.Running, channel, now.Add(-hookPatience), records.Batch)
			})
		}
	}
	return time.Time{}, err
}

// prune deletes what next returns, until that is nothing.
func (d *Deliverer) prune(next func() ([]connection.Notice, error)) error {
	for {
		notices, err := next()
		if err != nil || len(notices) == 0 {
			return err
		}
		if err := d.store.DeleteNotices(d.tasks.Running, keys(notices)...); err != nil {
			return err
		}
	}
}
