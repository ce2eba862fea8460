// Package webhook is the outbox's Sender for events. Package events says which there are.
package webhook

import (
	"log/slog"
	"sync"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/metrics"
	"keeper/jobs/internal/outbox"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/notify"
)

// Poster posts events. Each webhook has a worker of its own, so that a slow receiver holds up nothing else.
type Poster struct {
	outbox   *outbox.Outbox
	records  *commit.Records
	settings *settings.Current
	tasks    *task.Group
	counters *metrics.Counters
	log      *slog.Logger

	mu      sync.Mutex
	workers map[string]*task.Worker // by channel
}

// New returns a poster that has yet to be kicked.
func New(o *outbox.Outbox, r *commit.Records, s *settings.Current, tasks *task.Group, counters *metrics.Counters, log *slog.Logger) *Poster {
	return &Poster{outbox: o, records: r, settings: s, tasks: tasks, counters: counters, log: log, workers: map[string]*task.Worker{}}
}

// Kick has every webhook's queue looked at.
func (p *Poster) Kick() {
	for _, hook := range p.settings.Load().Webhooks {
		p.worker(hook.Channel()).Kick()
	}
}

func (p *Poster) worker(channel string) *task.Worker {
	p.mu.Lock()
	defer p.mu.Unlock()
	if w := p.workers[channel]; w != nil {
		return w
	}
	queue := p.outbox.Queue(channel)
	p.workers[channel] = p.tasks.NewWorker(channel, func() (time.Time, error) {
		hook := p.settings.Load().Webhook(channel)
		if hook == nil {
			return time.Time{}, nil
		}
		return queue.Drain(sender{p, hook})
	})
	return p.workers[channel]
}

type sender struct {
	*Poster
	hook *notify.Webhook
}

// Send posts one event.
func (s sender) Send(n connection.Notice) (outbox.Report, error) {
	cause := s.hook.Post(s.tasks.Grace, n.Key, []byte(n.Body))
	s.counters.Delivered(string(connection.Hook), cause)
	report := outbox.Report{Outcome: outbox.Done, Notices: []connection.Notice{n}, Cause: cause}
	if cause != nil {
		giveUp := task.Now().Sub(n.QueuedAt) > outbox.HookPatience && s.records.Clock.InDoubt() == 0
		s.log.Warn("a webhook failed", "host", s.hook.Host(), "type", n.Subject, "error", cause, "given_up", giveUp)
		report.Outcome = outbox.Failed
		if giveUp {
			report.Outcome = outbox.GivenUp
		}
	}
	return report, nil
}
