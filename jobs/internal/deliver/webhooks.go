package deliver

import (
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
)

const (
	maxHookBackoff = time.Hour
	// hookPatience is how long an event is retried. That outlasts a weekend.
	hookPatience = 3 * duration.Day
)

// hookWorker returns the worker of one webhook, so that a slow receiver holds up nothing else.
func (d *Deliverer) hookWorker(channel string) *task.Worker {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.hooks[channel] == nil {
		receiver := new(serverHealth)
		d.hooks[channel] = d.tasks.NewWorker(channel, func() (time.Time, error) { return d.deliverHooks(channel, receiver) })
	}
	return d.hooks[channel]
}

func (d *Deliverer) deliverHooks(channel string, receiver *serverHealth) (again time.Time, err error) {
	hook := d.settings.Load().Webhook(channel)
	if at := receiver.notBefore(); hook == nil || at.After(task.Now()) {
		return at, nil
	}
	ctx, failures := d.tasks.Grace, 0
	err = d.eachDue(channel, func(n connection.Notice) (bool, error) {
		cause := hook.Post(ctx, n.Key, []byte(n.Body))
		d.counters.Delivered(string(connection.Hook), cause)
		if cause == nil {
			failures = 0
			receiver.reset()
			return false, d.finish([]connection.Notice{n})
		}
		now := task.Now()
		n.Attempts++
		n.LastError, n.DueAt = cause.Error(), now.Add(backoff(n.Attempts, maxHookBackoff))
		if now.Sub(n.QueuedAt) > hookPatience && d.records.Clock.InDoubt() == 0 {
			n.RefusedAt = now
		}
		d.log.Warn("a webhook failed", "host", hook.Host(), "type", n.Subject, "error", cause, "given_up", !n.RefusedAt.IsZero())
		if failures++; failures >= maxBroken {
			again = receiver.failed(now)
		} else if again.IsZero() || n.DueAt.Before(again) {
			again = n.DueAt
		}
		return failures >= maxBroken, d.store.PutNotices(ctx, n)
	})
	return again, err
}
