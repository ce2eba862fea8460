package deliver

import (
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// remind queues the reminders and follow-ups that are due. It looks as far as its own next run,
// because a deadline that falls before then must be mailed now.
func (d *Deliverer) remind() (time.Time, error) {
	if wait := d.records.Clock.InDoubt(); wait > 0 {
		return task.Now().Add(wait), nil
	}
	schedule := d.settings.Load().Schedule
	nextRun := schedule.Remind.Next(time.Now().In(schedule.Zone)).UTC()
	d.nextRemind.Store(&nextRun)
	list := func(after store.Cursor) ([]string, store.Cursor, error) {
		return d.store.DueReminders(d.tasks.Running, nextRun, after, records.Batch)
	}
	return time.Time{}, d.records.UpdateEach(d.tasks.Running, list, func(ch *records.Change) error { return remindRule(ch, nextRun, false) })
}

func remindRule(ch *records.Change, nextRun time.Time, early bool) error {
	if !ch.Configured {
		return store.ErrUnchanged
	}
	c := ch.Connection
	planned := c.NextRemindAt
	ch.Queue = c.Review(ch.Policy, ch.Now)
	ch.Queue = append(ch.Queue, c.Remind(ch.Policy, ch.Now, nextRun, early)...)
	return records.Changed(len(ch.Queue) > 0 || c.Status != ch.Was || !c.NextRemindAt.Equal(planned))
}

// Stored looks out for a deadline that the last run could not see, and that the next would miss.
func (d *Deliverer) Stored(c *connection.Connection, now time.Time) {
	if next := d.nextRemind.Load(); next != nil && !c.NextRemindAt.IsZero() && c.NextRemindAt.Before(*next) && c.Told.Stage == 0 {
		if deadline, _ := c.Deadline(); deadline.After(now) && deadline.Before(*next) {
			d.Reminders.WakeAt(c.NextRemindAt)
		}
	}
}
