// Package deliver owns what keeper tells others: it queues reminders and the digest, and sends the
// outbox's mail and webhooks. mail.go follows one mail from the outbox to the server.
package deliver

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/notify"
	"keeper/store"
)

// Deliverer runs the reminders, and empties the outbox.
type Deliverer struct {
	store     *store.Store
	records   *records.Records
	settings  *settings.Current
	links     *link.Maker
	refresher *refresh.Refresher // for the token that signs in to the mail server
	tasks     *task.Group
	counters  Counters
	log       *slog.Logger

	// The schedule kicks these.
	Reminders, Digest, Tidy *task.Worker

	mailer     *task.Worker
	smtp       serverHealth
	accepted   connection.Accepted // only the mailer touches it
	retriedAt  string              // the server that retryAt has last finished with; only the mailer touches it
	leftMail   sync.Once
	nextRemind atomic.Pointer[time.Time]

	mu    sync.Mutex
	hooks map[string]*task.Worker // by channel
}

// Counters counts tries at delivery. The error is nil for one that worked.
type Counters interface {
	Delivered(channel string, err error)
}

// New returns a deliverer whose workers have yet to be kicked.
func New(st *store.Store, r *records.Records, s *settings.Current, links *link.Maker, refresher *refresh.Refresher,
	tasks *task.Group, counters Counters, log *slog.Logger,
) *Deliverer {
	d := &Deliverer{store: st, records: r, settings: s, links: links, refresher: refresher, tasks: tasks, counters: counters, log: log, hooks: map[string]*task.Worker{}}
	d.Reminders, d.Digest, d.Tidy = tasks.NewWorker("remind", d.remind), tasks.NewWorker("digest", d.digest), tasks.NewWorker("tidy", d.tidy)
	d.mailer = tasks.NewWorker("mail", d.deliverMail)
	return d
}

// Kick has the outbox looked at.
func (d *Deliverer) Kick() {
	d.mailer.Kick()
	for _, hook := range d.settings.Load().Webhooks {
		d.hookWorker(hook.Channel()).Kick()
	}
}

// Reloaded forgets the mail server's failures, which new settings may have mended.
func (d *Deliverer) Reloaded() { d.smtp.reset() }

// Test sends one mail now, past the outbox, and returns what the mail server said of it.
func (d *Deliverer) Test(to string) error {
	if err := notify.CheckAddress(to); err != nil {
		return problem.Invalid("%v", err)
	}
	return d.SendNow(to, records.Memo(task.Now(), "A test mail from keeper", "Mail from keeper reaches this address. Reminders and alerts are sent the same way."))
}

// sendNowPatience is how long a caller may be kept waiting by a slow mail server.
const sendNowPatience = 90 * time.Second

// SendNow mails an alert past the outbox.
func (d *Deliverer) SendNow(to string, alert connection.Notice) error {
	ctx, cancel := context.WithTimeout(d.tasks.Grace, sendNowPatience)
	defer cancel()
	s := d.newSession(ctx)
	defer s.close()
	m, err := s.wordAlert(to, alert)
	if err != nil {
		return err
	}
	return s.send(m)
}
