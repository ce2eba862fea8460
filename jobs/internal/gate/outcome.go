package gate

import (
	"errors"
	"sync"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/task"
)

// Outcome describes how the request ended, for blame. c is the connection as it was before, and err is the provider's.
func (req *Request) Outcome(c *connection.Connection, err error, sentAt time.Time) blame.Outcome {
	return blame.Outcome{Connection: c, Failure: FailureOf(err), Purpose: req.purpose, Probe: req.pass.Probe, SentAt: sentAt, At: task.Now()}
}

// FailureOf is what an error from a provider amounts to, or nil.
func FailureOf(err error) *connection.Failure {
	if err == nil {
		return nil
	}
	if f, ok := errors.AsType[*connection.Failure](err); ok {
		return f
	}
	return &connection.Failure{Class: connection.ByTime, Message: "the request failed", Unanswered: true}
}

// Report moves the provider's breaker on by an outcome, and returns once that is stored.
func (req *Request) Report(o blame.Outcome) {
	if !req.State.News(o) {
		return
	}
	g, setup := req.gate, req.State.Setup
	g.outcomes.add(setup.Fingerprint, o)

	g.outcomes.storing <- struct{}{}
	defer func() { <-g.outcomes.storing }()
	batch := g.outcomes.take(setup.Fingerprint)
	if len(batch) == 0 {
		return // the commit that it waited for had it
	}
	g.records.InsistInBackground(func() error {
		return g.records.UpdateProvider(g.tasks.Lasting, setup, func(ch *commit.ProviderChange) bool {
			for _, o := range batch {
				ch.Observe(o)
			}
			return true
		})
	})
}

// outcomes are those that wait to be stored in a provider's state. All that gather during one commit
// share the next, since they would otherwise keep overwriting the same record.
type outcomes struct {
	storing chan struct{} // held for a commit

	mu      sync.Mutex
	waiting map[string][]blame.Outcome // by the fingerprint of the credentials that were sent
}

func newOutcomes() outcomes {
	return outcomes{storing: make(chan struct{}, 1), waiting: map[string][]blame.Outcome{}}
}

func (all *outcomes) add(fingerprint string, o blame.Outcome) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.waiting[fingerprint] = append(all.waiting[fingerprint], o)
}

func (all *outcomes) take(fingerprint string) []blame.Outcome {
	all.mu.Lock()
	defer all.mu.Unlock()
	batch := all.waiting[fingerprint]
	delete(all.waiting, fingerprint)
	return batch
}
