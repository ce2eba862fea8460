package refresh

import (
	"context"
	"fmt"
	"sync"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
)

// outcomes are those that wait to be stored in a provider's state. All that gather during one commit
// share the next, since they would otherwise keep overwriting the same record.
type outcomes struct {
	storing chan struct{} // held for a commit

	mu      sync.Mutex
	waiting map[string][]blame.Outcome // by the fingerprint of the credentials that were sent
}

func (req *request) outcome(c *connection.Connection, f *connection.Failure, sentAt time.Time) blame.Outcome {
	return blame.Outcome{Connection: c, Failure: f, Purpose: req.purpose, Probe: req.pass.Probe, SentAt: sentAt, At: task.Now()}
}

// report stores what an outcome says about the provider as a whole, and returns once that is done.
func (req *request) report(o blame.Outcome) {
	if !req.state.News(o) {
		return
	}
	all, setup := &req.outcomes, req.state.Setup
	all.mu.Lock()
	if all.waiting == nil {
		all.waiting = map[string][]blame.Outcome{}
	}
	all.waiting[setup.Fingerprint] = append(all.waiting[setup.Fingerprint], o)
	all.mu.Unlock()

	all.storing <- struct{}{}
	defer func() { <-all.storing }()
	all.mu.Lock()
	batch := all.waiting[setup.Fingerprint]
	delete(all.waiting, setup.Fingerprint)
	all.mu.Unlock()
	if len(batch) == 0 {
		return
	}
	req.records.Insist(func() error {
		return req.records.UpdateProvider(context.Background(), setup, func(p *blame.Provider, _ time.Time) ([]connection.Notice, error) {
			for _, o := range batch {
				p.Observe(o)
			}
			return nil, nil
		})
	})
}

// judge gathers what blame needs for its verdict on a failure. It goes by the provider's state from before the
// request, since only a control that came before a refusal shows that the provider was working for others.
func (req *request) judge(o blame.Outcome) connection.Verdict {
	c, ctx := o.Connection, context.Background()
	var census blame.Census
	var err error
	if c.Ripe(req.state.Policy, o.Failure, o.At) {
		census, err = req.records.Census(ctx, req.state, c.Grant.IssuedAt)
	} else if o.Failure.Class != connection.ByTime || o.Failure.Unrecognised {
		census.RestoredAt, err = req.store.RestoredAt(ctx)
	}
	if err != nil {
		census.Unsure = "the store could not be read"
	} else if req.records.Clock.InDoubt() > 0 {
		census.Unsure = "the clock has just jumped"
	}
	return req.state.Judge(c, o.Failure, census, o.At)
}

// alertUnrecognised shows the operator a reply that has got a user mailed, and that a rule could have named a day sooner.
func (req *request) alertUnrecognised(c *connection.Connection) {
	now := task.Now()
	alert := records.Alert(now, records.Failing, "Provider "+req.name+" refuses a grant in words that keeper does not know",
		fmt.Sprintf("Connection %s has been refused for %s with: %s", c.ID, duration.Words(now.Sub(c.RefusedSince())), c.Trouble.Last),
		"keeper has taken its grant for dead, and mailed its user a link. This alert is sent at most daily.",
		fmt.Sprintf("If that reply does mean a dead grant, add an `errors` rule for it to [providers.%s], and users will hear within minutes. "+
			"If it does not, add one with means = \"temporary\".", req.name))
	req.alertDaily("unrecognised/"+req.name, alert)
}

// alertBarred tells the operator of a connection that keeper will not refresh until they mend it.
func (req *request) alertBarred(c *connection.Connection) {
	req.alertDaily("barred/"+req.name, records.Alert(task.Now(), records.BadParam, "A connection at "+req.name+" is not refreshed: it does not fit the configuration",
		fmt.Sprintf("For connection %s, %s.", c.ID, c.Trouble.Last),
		"Its grant is kept, but lapses if this lasts. Its user is not mailed about it. This alert repeats daily.",
		fmt.Sprintf("Correct the pattern in [providers.%s] and reload, or give a param that is missing with `keeper edit ID --param NAME=VALUE`. "+
			"`keeper list --provider %[1]s --status failing` shows whether there are others.", req.name)))
}

// alertClientRefused tells the operator, who stands in for its person, that a connection which uses the client credentials grant
// is refused. A halt, a rest and an outage have alerts of their own.
func (req *request) alertClientRefused(c *connection.Connection, f *connection.Failure) {
	t := c.Trouble
	refusal := f.Status/100 == 4 || f.Status/100 == 2 && f.Code != ""
	if !refusal || f.RetryAfter > 0 || req.state.Halted() || t.Failures < 2 || t.LastAt.Sub(t.Since) < req.state.Policy.ConfirmAfter {
		return
	}
	req.alertDaily("client-refused/"+req.name, records.Alert(task.Now(), records.ClientRefused, "Provider "+req.name+" refuses the client credentials grant",
		fmt.Sprintf("Connection %s has been refused for %s with: %s", c.ID, duration.Words(t.LastAt.Sub(t.Since)), t.Last),
		"It has no person, so only you are told. keeper keeps trying, and serves its token while that is valid. This alert repeats daily.",
		fmt.Sprintf("Check that the provider allows this client that grant, and the scopes in [providers.%s]. "+
			"`keeper list --provider %[1]s --status failing` shows whether there are others.", req.name)))
}

func (req *request) alertDaily(name string, alert connection.Notice) {
	if err := req.records.AlertOnce(name, alert.QueuedAt.Truncate(duration.Day), alert); err != nil {
		req.log.Error("cannot queue an alert", "error", err)
	}
}
