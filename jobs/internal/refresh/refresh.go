package refresh

import (
	"context"
	"errors"
	"log/slog"
	"net/http/httptrace"
	"time"

	"keeper/internal/connection"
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
)

// A want says whether a connection, re-read under its lease, still needs the refresh.
type want func(c *connection.Connection, p connection.Policy, now time.Time) bool

var errUnwanted = errors.New("the refresh is no longer needed")

// refresh is the one path by which a refresh token is spent. It runs as the connection's flight,
// and takes over a slot that its caller has entered. A provider's refusal is stored, not returned.
func (l *lane) refresh(id string, rank limiter.Priority, wanted want) error {
	e := l.e
	pm, err := l.admit(rank)
	if err != nil {
		e.release(id)
		return err
	}
	defer pm.close()

	c, attempt, err := l.begin(id, rank, wanted)
	if err != nil {
		e.release(id)
		if errors.Is(err, store.ErrUnreadable) {
			return errors.Join(err, e.records.SetAside(id))
		}
		return err
	}
	if err := pm.clear(rank); err != nil {
		e.conclude(id, func(ch *records.Change) bool { return ch.Connection.Abandon(attempt) })
		return err
	}

	attempt.At = task.Now()
	ctx, cancel := requestContext(pm.readAt)
	tokens, err := pm.provider.Refresh(ctx, c.Grant, c.Params)
	cancel()
	failure := FailureOf(err)
	e.counters.Refreshed(l.name, failure, time.Since(attempt.At))

	if failure != nil {
		if failure.Class == connection.ByOperator && c.Trouble.Blamed && pm.Proven && !pm.provider.OneStrike() {
			// The credentials have worked since it last said so: the fault is this connection's alone.
			failure.Class = connection.ByTime
		}
		pm.report(failure, attempt.At) // a halt must stand before another request is let out
		pm.close()
		l.failed(c, attempt, failure)
		return nil
	}
	pm.leave()
	l.brake.workedAt.Store(&attempt.At)
	c = e.conclude(id, func(ch *records.Change) bool {
		return ch.Connection.Succeed(ch.PolicyOr(pm.provider), attempt, tokens, ch.Now)
	})
	pm.report(nil, attempt.At)
	pm.close()
	if c != nil {
		l.succeeded(c, pm, tokens)
	}
	return nil
}

// begin commits "in flight" and takes the lease. That proves that the store is writable
// before the token is spent, and tells a restart what to settle first.
func (l *lane) begin(id string, rank limiter.Priority, wanted want) (c *connection.Connection, a connection.Attempt, err error) {
	if rank == limiter.Scheduled {
		if err := l.e.courtesy.Enter(l.e.tasks.Running, rank); err != nil {
			return nil, a, err
		}
		defer l.e.courtesy.Leave()
	}
	c, err = l.e.records.Update(context.Background(), id, records.Existing(func(ch *records.Change) error {
		c := ch.Connection
		if c.Provider != l.name || !ch.Configured || c.Grant.RefreshToken == "" || !wanted(c, ch.Policy, ch.Now) {
			return errUnwanted
		}
		a, ch.Lease = c.Begin(ch.Now), Lease
		return nil
	}))
	if err != nil && !records.Gone(err) && !errors.Is(err, errUnwanted) && !errors.Is(err, store.ErrLeased) {
		l.e.records.WriteFailed(err)
		err = problem.ErrUnwritable
	}
	return c, a, err
}

// conclude commits the end of an attempt and gives up the lease, however long that takes.
// It returns nil if the rule had nothing to store.
func (e *Refresher) conclude(id string, rule func(*records.Change) bool) (c *connection.Connection) {
	var stored bool
	e.records.Persist(func(ctx context.Context) (err error) {
		c, err = e.records.Update(ctx, id, func(ch *records.Change) error {
			stored = ch.Connection != nil && rule(ch)
			ch.Release = true
			if stored && !ch.Configured {
				ch.Connection.NextRefreshAt = ch.Now // no review will plan it; it is due when its provider is back
			}
			return records.Changed(stored)
		})
		return err
	})
	if !stored {
		e.release(id)
		return nil
	}
	return c
}

func (l *lane) succeeded(c *connection.Connection, pm *permit, tokens connection.Tokens) {
	if c.Urgent() {
		l.urgent.WakeAt(c.NextRefreshAt)
	}
	if c.Grant.AccessToken != tokens.AccessToken {
		l.e.log.Warn("an answer came after another node had taken over; its token is kept", "connection", c.ID, "provider", l.name)
		return
	}
	l.e.log.Info("refreshed", "connection", c.ID, "provider", l.name, "next", c.NextRefreshAt)
	// An import may not say whose account it is, and a link could then be completed with any other.
	// This comes after the commit, as using the new access token may end the old pair.
	const tries = 3
	if c.Account.ID == "" && c.Grant.Refreshes <= tries && pm.provider.CanIdentify() && l.wire.Enter(l.e.tasks.Running, limiter.Scheduled) == nil {
		defer l.wire.Leave()
		ctx, cancel := context.WithTimeout(l.e.tasks.Running, IdentifyTimeout)
		defer cancel()
		account, err := pm.provider.Identify(ctx, tokens)
		if err == nil {
			_, err = l.e.records.Update(l.e.tasks.Running, c.ID, records.Existing(func(ch *records.Change) error {
				ch.Connection.Learn(account)
				return records.Changed(ch.Connection.Generation == c.Generation)
			}))
		}
		if err != nil {
			l.e.log.Warn("cannot learn whose account this is", "connection", c.ID, "provider", l.name, "error", err)
		}
	}
}

const IdentifyTimeout = 5 * time.Second

func (l *lane) failed(before *connection.Connection, a connection.Attempt, f *connection.Failure) {
	e, braked := l.e, false
	if f.Class == connection.ByUser && before.Refused() {
		var err error
		braked, err = l.holds(before)
		braked = braked || err != nil // in doubt, mail nobody yet
	}
	c := e.conclude(before.ID, func(ch *records.Change) bool { return ch.Connection.Fail(ch.Policy, a, f, braked, ch.Now) })
	if c == nil {
		return
	}
	_, why := c.NextRefresh(e.settings.Load().Policies[l.name])
	next := slog.Time("next", c.NextRefreshAt)
	if c.NextRefreshAt.IsZero() {
		next = slog.String("next", "never")
	}
	e.log.Warn("refresh failed", "connection", c.ID, "provider", l.name, "class", f.Class, "error", f.Message, next, "why", why)
	if at := c.NextRefreshAt; c.Trouble.Quick > 0 && time.Until(at) < task.StopGrace {
		// A task of its own, so that it happens on time with or without cron, and through a shutdown.
		e.tasks.Go(func() {
			if task.Sleep(e.tasks.Grace, time.Until(at)) == nil {
				l.dispatch(c.ID, limiter.Settling, dueBy(at))
			}
		})
	}
	if c.Urgent() {
		l.urgent.WakeAt(c.NextRefreshAt)
	}
	if !c.SuspectSince().IsZero() && (before.SuspectSince().IsZero() || c.Trouble.Held) {
		l.suspect(c)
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

// requestContext ends RequestTimeout after began, and not for a caller who leaves or for a shutdown.
// It allows for a process that was paused past that time: such a one must send nothing, since another
// node may have taken over, but it still reads an answer that is waiting in the socket.
func requestContext(began time.Time) (context.Context, context.CancelFunc) {
	const late, lastLook = 20 * time.Millisecond, 2 * time.Second
	ctx, end := context.WithCancelCause(context.Background())
	cancel := func() { end(context.DeadlineExceeded) }
	timer := time.AfterFunc(RequestTimeout-time.Since(began), func() {
		if time.Since(began) > RequestTimeout+late {
			time.AfterFunc(lastLook, cancel)
			return
		}
		cancel()
	})
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if time.Since(began) > RequestTimeout {
			_ = info.Conn.Close()
		}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() { timer.Stop(); cancel() }
}
