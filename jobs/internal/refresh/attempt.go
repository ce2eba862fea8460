package refresh

import (
	"errors"
	"log/slog"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/census"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/gate"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/signal"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// An attempt is one try at refreshing a connection.
type attempt struct {
	*queue
	id        string
	request   *gate.Request
	scheduled bool // nobody was waiting for it at first

	// What the provider answered, once it has.
	outcome blame.Outcome
	tokens  connection.Tokens
}

func (q *queue) attempt(id string, purpose blame.Purpose, priority limiter.Priority) *attempt {
	return &attempt{queue: q, id: id, request: q.gate.Request(id, purpose, priority), scheduled: priority == limiter.Background}
}

// A want says whether a connection, read again under its lease, still needs the refresh.
type want func(*connection.Connection) bool

func dueBy(t time.Time) want {
	return func(c *connection.Connection) bool { return c.Due(t) }
}

func untriedSince(before *connection.Connection) want {
	return func(c *connection.Connection) bool { return !c.TriedSince(before) }
}

var errUnwanted = errors.New("the refresh is no longer needed")

// run is the one path by which a refresh token is spent. It runs as the connection's flight.
// A provider's refusal is stored, not returned.
func (a *attempt) run(wanted want) error {
	defer a.request.Close()
	if err := a.request.Admit(); err != nil {
		a.release(a.id)
		return err
	}
	c, mark, err := a.begin(wanted)
	if err != nil {
		return a.notBegun(err)
	}
	if err := a.request.Clear(); err != nil {
		a.concluded(a.records.Abandon(a.id, mark))
		return err
	}

	mark.At = task.Now()
	a.send(c, mark.At)
	if a.outcome.Failure != nil {
		a.failed(mark)
	} else {
		a.succeeded(mark)
	}
	return nil
}

// begin commits "in flight" and takes the lease. That proves that the store is writable
// before the token is spent, and tells a restart what to settle first.
func (a *attempt) begin(wanted want) (c *connection.Connection, mark connection.Attempt, err error) {
	if a.scheduled {
		if err := a.background.Enter(a.request.Waiting, a.request.Urgency); err != nil {
			return nil, mark, err
		}
		defer a.background.Leave()
	}
	c, err = a.records.Update(a.tasks.Lasting, a.id, commit.Existing(func(ch *commit.Change) error {
		c := ch.Connection
		if c.Provider != a.name || !ch.Configured || !c.Refreshable() || !wanted(c) {
			return errUnwanted
		}
		a.request.Marked(*c)
		mark = c.Begin(ch.Now)
		ch.Lease = gate.Lease
		return nil
	}))
	return c, mark, err
}

// notBegun tidies up after an error from begin, and returns what the flight ends with.
func (a *attempt) notBegun(err error) error {
	if errors.Is(err, store.ErrLocked) {
		// Its claim is left to run out, or the sweep would come straight back to it.
		a.log.Warn("a refresh is put off", "connection", a.id, "provider", a.name, "error", err)
		return problem.Unavailable("the connection is locked in the database", 5*time.Second)
	}
	defer a.release(a.id)
	switch {
	case errors.Is(err, store.ErrUnreadable):
		return errors.Join(err, a.records.SetAside(a.id))
	case errors.Is(err, store.ErrNotFound), errors.Is(err, store.ErrLeased), errors.Is(err, errUnwanted), errors.Is(err, problem.ErrStopping):
		return err
	}
	a.records.WriteFailed(err)
	return problem.ErrUnwritable
}

// send makes the request, and notes its outcome.
func (a *attempt) send(c *connection.Connection, now time.Time) {
	p := a.request.Provider
	// One customer's silent host must not take up the places of all the others. This risks no further grant.
	if a.request.WasUnanswered() && p.HasAddress() {
		a.request.Leave()
	}
	ctx, cancel := a.request.Context()
	defer cancel()

	var err error
	if c.ClientCredentials() {
		a.tokens, err = p.ClientToken(ctx, c.Params)
	} else {
		grant := c.Grant
		grant.Scopes = c.RefreshScopes(a.policy())
		a.tokens, err = p.Refresh(ctx, grant, c.Params)
	}
	a.outcome = a.request.Outcome(c, err, now)
	a.counters.Refreshed(a.name, a.outcome.Failure, time.Since(now))
}

func (a *attempt) policy() connection.Policy { return a.request.State.Policy }

// concluded follows the commit of an attempt's end, and returns the connection as it then is. It returns nil if
// the end was stale, or a shutdown has left it to the next process.
func (a *attempt) concluded(applied commit.Applied, err error) *connection.Connection {
	c := applied.Connection
	if err != nil || c == nil {
		a.release(a.id) // any other commit has done so
		return nil
	}
	if !applied.Taken {
		return nil
	}
	if c.Urgent() {
		a.urgent.WakeAt(c.NextRefreshAt)
	}
	return c
}

func (a *attempt) succeeded(mark connection.Attempt) {
	a.request.Leave()
	c := a.concluded(a.records.Keep(commit.Refreshed(a.id, a.policy(), mark, a.tokens)))
	a.request.Report(a.outcome)
	a.request.Close()
	if c == nil {
		return
	}
	if c.Grant.AccessToken != a.tokens.AccessToken {
		a.log.Warn("an answer came after another node had taken over; its token is kept", "connection", c.ID, "provider", a.name)
		return
	}

	a.log.Info("refreshed", "connection", c.ID, "provider", a.name, "next", c.NextRefreshAt)
	if c.OtherAccount() != "" {
		a.records.RaiseOrLog(alerts.RefreshNamedOther(c, task.Now()))
	}
	// This comes after the commit, as using the new access token may end the old pair.
	if c.WantsIdentifying() && a.request.Provider.CanIdentify() {
		if err := a.identify(c); err != nil {
			a.log.Warn("cannot learn whose account this is", "connection", c.ID, "provider", a.name, "error", err)
		}
	}
}

func (a *attempt) identify(c *connection.Connection) error {
	account, err := a.gate.Identify(a.tasks.Running, a.request.Provider.For(c.Params), a.tokens)
	if err != nil {
		return err
	}
	_, err = a.records.Update(a.tasks.Running, c.ID, commit.Existing(func(ch *commit.Change) error {
		ch.Connection.Learn(account)
		return commit.Changed(ch.Connection.Generation == c.Generation)
	}))
	return err
}

func (a *attempt) failed(mark connection.Attempt) {
	a.request.Report(a.outcome) // a stop must stand before another request is let out
	a.request.Close()
	before, f := a.outcome.Connection, a.outcome.Failure
	c := a.concluded(a.records.Keep(commit.Failed(a.id, a.policy(), mark, a.judge())))
	if c == nil {
		return
	}

	a.logFailure(c, f)
	a.retryQuickly(c)
	if before.Trouble.Held || c.Trouble.Held {
		a.tasks.Post(signal.Attend{Provider: a.name})
	}
	switch now := task.Now(); {
	case f.Barred:
		a.records.RaiseOrLog(alerts.Barred(c, now))
	case c.ClientKeepsBeingRefused(a.policy(), f) && !a.request.State.Halted(): // a halt has an alert of its own
		a.records.RaiseOrLog(alerts.ClientRefused(c, now))
	case f.Unrecognised && c.Trouble.Confirmed && !before.Trouble.Confirmed:
		a.records.RaiseOrLog(alerts.Unrecognised(c, now))
	}
}

// judge gathers what blame needs for its verdict on a failure. It goes by the provider's state from before the
// request, since only a control that came before a refusal shows that the provider was working for others.
func (a *attempt) judge() commit.Judged {
	c, f, now := a.outcome.Connection, a.outcome.Failure, a.outcome.At
	var others blame.Census
	var err error
	if c.Ripe(a.policy(), f, now) {
		others, err = census.Take(a.tasks.Lasting, a.store, a.request.State, c)
	} else if f.Refuses() {
		others.RestoredAt, err = a.store.RestoredAt(a.tasks.Lasting)
	}
	if err != nil {
		others.Unsure = "the store could not be read"
	} else if a.records.Clock.InDoubt() > 0 {
		others.Unsure = "the clock has just jumped"
	}
	return commit.Judged{Failure: f, Verdict: a.request.State.Judge(c, f, others, now), At: now}
}

func (a *attempt) logFailure(c *connection.Connection, f *connection.Failure) {
	_, why := c.NextRefresh(a.policy())
	next := slog.Time("next", c.NextRefreshAt)
	if c.NextRefreshAt.IsZero() {
		next = slog.String("next", "never")
	}
	a.log.Warn("refresh failed", "connection", c.ID, "provider", a.name, "class", f.Class, "error", f.Message, next, "why", why)
}

// retryQuickly asks again for an answer that was lost, while the provider may still take the old token.
// It is a task of its own, so that it happens on time with or without cron, and through a shutdown.
func (a *attempt) retryQuickly(c *connection.Connection) {
	at := c.NextRefreshAt
	if c.Trouble.Quick == 0 || time.Until(at) >= task.StopGrace {
		return
	}
	a.tasks.Go(func() {
		if task.Sleep(a.tasks.Grace, time.Until(at)) == nil {
			a.queue.attempt(c.ID, blame.Routine, limiter.Settling).dispatch(dueBy(at))
		}
	})
}
