package refresh

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/store"
)

const (
	// RequestTimeout bounds one call to a provider. Hanging up can lose a rotated token, so it is
	// long; it leaves room for a retry inside a reuse window of 30 seconds.
	RequestTimeout = 20 * time.Second
	// Lease outlasts a request, so no other node spends a token while its answer may still come.
	Lease = RequestTimeout + 5*time.Second
	// IdentifyTimeout bounds the call that asks whose account a token is for.
	IdentifyTimeout = 5 * time.Second
)

// A want says whether a connection, re-read under its lease, still needs the refresh.
type want func(*connection.Connection) bool

var errUnwanted = errors.New("the refresh is no longer needed")

// refresh is the one path by which a refresh token is spent. It runs as the connection's flight.
// A provider's refusal is stored, not returned.
func (req *request) refresh(wanted want) error {
	defer req.close()
	if err := req.admit(); err != nil {
		req.release(req.id)
		return err
	}
	c, attempt, err := req.begin(wanted)
	if errors.Is(err, store.ErrLocked) {
		// Its claim is left to run out, or the sweep would come straight back to it.
		req.log.Warn("a refresh is put off", "connection", req.id, "provider", req.name, "error", err)
		return problem.Unavailable("the connection is locked in the database", 5*time.Second)
	} else if err != nil {
		req.release(req.id)
		if errors.Is(err, store.ErrUnreadable) {
			return errors.Join(err, req.records.SetAside(req.id))
		}
		return err
	}
	if err := req.clear(); err != nil {
		req.conclude(nil, func(ch *records.Change) bool { return ch.Connection.Abandon(attempt) })
		return err
	}

	// One customer's silent host must not take up the places of all the others. This risks no further grant.
	if req.trouble.Unanswered && req.provider.HasAddress() {
		req.leave()
	}

	attempt.At = task.Now()
	ctx, cancel := req.context()
	tokens, err := req.send(ctx, c)
	cancel()
	o := req.outcome(c, FailureOf(err), attempt.At)
	req.counters.Refreshed(req.name, o.Failure, time.Since(attempt.At))
	if req.heard != nil {
		*req.heard = heard{o, tokens}
	}

	if o.Failure != nil {
		req.report(o) // a stop must stand before another request is let out
		req.close()
		req.failed(o, attempt)
		return nil
	}
	req.leave()
	c = req.conclude(req.answer(attempt, tokens), func(ch *records.Change) bool {
		return ch.Connection.Succeed(ch.PolicyFor(req.state.Policy), attempt, tokens, ch.Now)
	})
	req.report(o)
	req.close()
	if c != nil {
		req.succeeded(c, tokens)
	}
	return nil
}

func (req *request) send(ctx context.Context, c *connection.Connection) (connection.Tokens, error) {
	if c.ClientCredentials() {
		return req.provider.ClientToken(ctx, c.Params)
	}
	grant := c.Grant
	grant.Scopes = c.RefreshScopes(req.state.Policy)
	return req.provider.Refresh(ctx, grant, c.Params)
}

// begin commits "in flight" and takes the lease. That proves that the store is writable
// before the token is spent, and tells a restart what to settle first.
func (req *request) begin(wanted want) (c *connection.Connection, a connection.Attempt, err error) {
	if req.scheduled {
		if err := req.background.Enter(req.waiting, req.urgency); err != nil {
			return nil, a, err
		}
		defer req.background.Leave()
	}
	c, err = req.records.Update(context.Background(), req.id, records.Existing(func(ch *records.Change) error {
		c := ch.Connection
		if c.Provider != req.name || !ch.Configured || !c.Refreshable() || !wanted(c) {
			return errUnwanted
		}
		req.trouble = new(c.Trouble)
		a, ch.Lease = c.Begin(ch.Now), Lease
		return nil
	}))
	if err != nil && !records.Gone(err) && !errors.Is(err, errUnwanted) && !errors.Is(err, store.ErrLeased) && !errors.Is(err, store.ErrLocked) {
		req.records.WriteFailed(err)
		err = problem.ErrUnwritable
	}
	return c, a, err
}

// conclude commits the end of an attempt, with its answer if it brought a token, and gives up the lease.
// It returns nil if the rule had nothing to store, or a shutdown has left that to the next process.
func (req *request) conclude(answer *records.Answer, rule func(*records.Change) bool) *connection.Connection {
	var stored bool
	c, err := req.records.Keep(req.id, answer, func(ch *records.Change) error {
		changed := ch.Connection != nil && rule(ch)
		stored, ch.Release = stored || changed, true
		if changed && !ch.Configured {
			ch.Connection.NextRefreshAt = ch.Now // no review will plan it; it is due when its provider is back
		}
		return records.Changed(changed)
	})
	if err != nil || !stored || c == nil {
		req.release(req.id)
		return nil
	}
	if c.Urgent() {
		req.urgent.WakeAt(c.NextRefreshAt)
	}
	return c
}

func (req *request) answer(a connection.Attempt, tokens connection.Tokens) *records.Answer {
	return &records.Answer{ID: req.id, Client: req.state.Policy.Client, Attempt: a, Tokens: tokens}
}

func (req *request) succeeded(c *connection.Connection, tokens connection.Tokens) {
	if c.Grant.AccessToken != tokens.AccessToken {
		req.log.Warn("an answer came after another node had taken over; its token is kept", "connection", c.ID, "provider", req.name)
		return
	}
	req.log.Info("refreshed", "connection", c.ID, "provider", req.name, "next", c.NextRefreshAt)
	req.alertOtherAccount(c)
	// An import may not say whose account it is, and a link could then be completed with any other.
	// This comes after the commit, as using the new access token may end the old pair.
	const tries = 3
	if c.AccountUnverified() && !c.ClientCredentials() && c.Grant.Refreshes <= tries && req.provider.CanIdentify() {
		if err := req.identify(c, tokens); err != nil {
			req.log.Warn("cannot learn whose account this is", "connection", c.ID, "provider", req.name, "error", err)
		}
	}
}

func (req *request) identify(c *connection.Connection, tokens connection.Tokens) error {
	if err := req.sending.Enter(req.tasks.Running, limiter.At(limiter.Scheduled)); err != nil {
		return err
	}
	defer req.sending.Leave()
	ctx, cancel := context.WithTimeout(req.tasks.Running, IdentifyTimeout)
	defer cancel()
	account, err := req.provider.For(c.Params).Identify(ctx, tokens)
	if err != nil {
		return err
	}
	_, err = req.records.Update(req.tasks.Running, c.ID, records.Existing(func(ch *records.Change) error {
		ch.Connection.Learn(account)
		return records.Changed(ch.Connection.Generation == c.Generation)
	}))
	return err
}

func (req *request) failed(o blame.Outcome, a connection.Attempt) {
	f, verdict := o.Failure, req.judge(o)
	var answer *records.Answer
	if f.Rotated != "" {
		answer = req.answer(a, connection.Tokens{RefreshToken: f.Rotated})
		answer.Unusable = f.Message
	}
	c := req.conclude(answer, func(ch *records.Change) bool {
		return ch.Connection.Fail(ch.PolicyFor(req.state.Policy), a, f, verdict, o.At)
	})
	if c == nil {
		return
	}
	_, why := c.NextRefresh(req.state.Policy)
	next := slog.Time("next", c.NextRefreshAt)
	if c.NextRefreshAt.IsZero() {
		next = slog.String("next", "never")
	}
	req.log.Warn("refresh failed", "connection", c.ID, "provider", req.name, "class", f.Class, "error", f.Message, next, "why", why)
	if at := c.NextRefreshAt; c.Trouble.Quick > 0 && time.Until(at) < task.StopGrace {
		// A task of its own, so that it happens on time with or without cron, and through a shutdown.
		req.tasks.Go(func() {
			if task.Sleep(req.tasks.Grace, time.Until(at)) == nil {
				req.dispatch(req.request(c.ID, blame.Routine, limiter.Settling), dueBy(at))
			}
		})
	}
	if o.Connection.Trouble.Held || c.Trouble.Held {
		req.Attend(req.name)
	}
	if f.Barred {
		req.alertBarred(c)
	} else if c.ClientCredentials() {
		req.alertClientRefused(c, f)
	}
	if f.Unrecognised && c.Trouble.Confirmed && !o.Connection.Trouble.Confirmed {
		req.alertUnrecognised(c)
	}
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
