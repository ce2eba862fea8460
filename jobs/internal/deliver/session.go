package deliver

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/notify"
)

// A session is one run's use of the mail server. It dials when it first has something to send.
type session struct {
	*settings.Settings
	d    *Deliverer
	ctx  context.Context
	smtp *notify.Session
}

func (d *Deliverer) newSession(ctx context.Context) *session {
	return &session{Settings: d.settings.Load(), d: d, ctx: ctx}
}

// tokenTrust is how long a new access token is not blamed for a failed sign-in, so that a wrong
// setting does not cost a refresh at every try.
const tokenTrust = 15 * time.Minute

func (s *session) open() (*notify.Session, error) {
	id := s.Mailer.OAuthConnection()
	if id == "" || s.Mailer.Server() == "" {
		return s.Mailer.Open(s.ctx)
	}
	var demand connection.Demand
	for {
		c, err := s.d.refresher.Token(s.ctx, id, demand)
		if err != nil {
			return nil, fmt.Errorf("mail.oauth_connection %q has no token to sign in with: %v; make it with `keeper connect`, or renew it with `keeper link`", id, err) //nolint:errorlint // it is not the caller's connection
		}
		smtp, err := s.Mailer.OpenWithToken(s.ctx, c.Grant.AccessToken)
		if !errors.Is(err, notify.ErrSignIn) || demand.Rejected != "" || !c.Refreshable() || task.Now().Sub(c.Grant.IssuedAt) < tokenTrust {
			return smtp, err
		}
		demand.Rejected = c.Grant.AccessToken
	}
}

// noSessionError is a failure to begin a session, which no message is to blame for.
type noSessionError struct{ error }

func (u noSessionError) Unwrap() error { return u.error }

func (s *session) send(m notify.Message) error {
	if s.smtp == nil {
		smtp, err := s.open()
		if err != nil {
			return noSessionError{err}
		}
		s.smtp = smtp
	}
	err := s.smtp.Send(m)
	if err != nil && rejectionIn(err) == 0 {
		s.smtp.Close()
		s.smtp = nil
	}
	return err
}

// rejectionIn says how the server turned a message down, or zero if the error is not about the message.
func rejectionIn(err error) connection.Rejection {
	_, refused := errors.AsType[*notify.RefusedError](err)
	_, deferred := errors.AsType[*notify.DeferredError](err)
	switch {
	case errors.Is(err, notify.ErrNoMailbox):
		return connection.NoMailbox
	case refused:
		return connection.Denied
	case deferred:
		return connection.Deferred
	}
	return 0
}

func (s *session) close() {
	if s.smtp != nil {
		s.smtp.Close()
	}
}

func (s *session) wordAlert(to string, n connection.Notice) (notify.Message, error) {
	m, err := s.Templates.Alert(to, n.Subject, n.Body)
	m.ID = n.Key
	return m, err
}

// serverHealth is the back-off from a mail server that is in trouble as a whole.
type serverHealth struct {
	mu       sync.Mutex
	failures int
	retryAt  time.Time // has a monotonic reading, so a clock that is set back does not put it off
}

func (s *serverHealth) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failures, s.retryAt = 0, time.Time{}
}

func (s *serverHealth) failed(now time.Time) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failures++
	wait := backoff(s.failures, time.Minute)
	s.retryAt = time.Now().Add(wait)
	return now.Add(wait)
}

func (s *serverHealth) notBefore() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	if wait := time.Until(s.retryAt); wait > 0 {
		return task.Now().Add(wait)
	}
	return time.Time{}
}

// backoff is the wait after a run of failed deliveries: 2 seconds, doubling up to a limit.
func backoff(failures int, limit time.Duration) time.Duration {
	return min(time.Second<<min(failures, 20), limit)
}
