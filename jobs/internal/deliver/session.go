package deliver

import (
	"context"
	"errors"
	"sync"
	"time"

	"keeper/internal/connection"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/notify"
)

// A session is one run's use of the mail server. It dials when it first has something to send.
type session struct {
	*settings.Settings
	ctx  context.Context
	smtp *notify.Session
}

// newSession uses the shutdown's grace, since a mail that is cut off may be sent twice.
func (d *Deliverer) newSession() *session {
	return &session{Settings: d.settings.Load(), ctx: d.tasks.Grace}
}

// unreachableError is a failure to begin a session, which no message is to blame for.
type unreachableError struct{ error }

func (u unreachableError) Unwrap() error { return u.error }

func (s *session) send(m notify.Message) error {
	if s.smtp == nil {
		smtp, err := s.Mailer.Open(s.ctx)
		if err != nil {
			return unreachableError{err}
		}
		s.smtp = smtp
	}
	err := s.smtp.Send(m)
	if err != nil && !refused(err) && !deferred(err) {
		s.smtp.Close()
		s.smtp = nil
	}
	return err
}

func refused(err error) bool {
	_, ok := errors.AsType[*notify.RefusedError](err)
	return ok
}

func deferred(err error) bool {
	_, ok := errors.AsType[*notify.DeferredError](err)
	return ok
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
