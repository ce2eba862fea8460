package deliver

import (
	"errors"
	"fmt"
	"time"

	"keeper/internal/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/notify"
)

const (
	// maxMailBackoff is the longest wait between tries of one mail. Only a refusal ends them.
	maxMailBackoff = 15 * time.Minute
	// maxBroken is how many sessions in a row may break before the server, not a message, is blamed.
	maxBroken = 3
)

// A mailRun works through the mail that is due.
type mailRun struct {
	d       *Deliverer
	session *session
	broken  int
	again   time.Time // the earliest time that a mail was put off to
}

func (d *Deliverer) deliverMail() (time.Time, error) {
	if at := d.smtp.notBefore(); at.After(task.Now()) {
		return at, nil
	}
	r := &mailRun{d: d, session: d.newSession()}
	defer r.session.close()
	err := d.eachDue(connection.MailChannel, r.send)
	return r.again, err
}

func (r *mailRun) send(first connection.Notice) (stop bool, err error) {
	var l letter
	if first.Kind == connection.Alert {
		l, err = r.alert(first)
	} else {
		l, err = r.gather(first)
	}
	if err != nil || len(l.notices) == 0 {
		return false, err
	}
	d, cause := r.d, r.session.send(l.message)
	d.counters.Delivered(connection.MailChannel, cause)
	switch _, unreachable := errors.AsType[unreachableError](cause); {
	case cause == nil:
		r.broken = 0
		d.smtp.reset()
		return false, r.sent(l)
	case refused(cause):
		return false, r.refuse(l, cause)
	case unreachable:
		r.broken = maxBroken
	case !deferred(cause):
		r.broken++
	}
	d.log.Warn("mail was not sent, and will be tried again", "to", l.message.To, "error", cause)
	return r.broken >= maxBroken, r.retry(l, cause)
}

// A letter is one mail, and the notices that it answers.
type letter struct {
	message notify.Message
	notices []connection.Notice
}

func (r *mailRun) alert(n connection.Notice) (letter, error) {
	if r.session.Mailer.Operator() == "" {
		return letter{}, r.d.store.DeleteNotices(r.d.tasks.Running, n.Key)
	}
	m, err := r.session.wordAlert(r.session.Mailer.Operator(), n)
	return letter{m, []connection.Notice{n}}, err
}

func (r *mailRun) sent(l letter) error {
	if err := r.d.finish(l.notices); err != nil {
		return err
	}
	r.d.log.Info("mail sent", "to", l.message.To, "subject", l.message.Subject)
	return r.record(l, "mailed", "sent to "+l.message.To+": "+l.message.Subject)
}

func (r *mailRun) refuse(l letter, cause error) error {
	d, now := r.d, task.Now()
	for i := range l.notices {
		l.notices[i].RefusedAt, l.notices[i].LastError = now, cause.Error()
		l.notices[i].Attempts++
	}
	d.log.Error("the mail server refused a mail for good", "to", l.message.To, "error", cause)
	if err := d.store.PutNotices(r.session.ctx, l.notices...); err != nil || l.notices[0].Kind == connection.Alert {
		return err
	}
	return errors.Join(
		r.record(l, "mail_refused", "the mail to "+l.message.To+" was refused: "+cause.Error()),
		d.records.AlertOnce("refused mail", now.Truncate(time.Hour), refusedMailAlert(l.notices[0], now)))
}

// retry notes the failure where the operator can see it. If the server is at fault, all mail waits
// and keeps its order; otherwise this one steps aside, so that it holds up no other.
func (r *mailRun) retry(l letter, cause error) error {
	now := task.Now()
	_, unreachable := errors.AsType[unreachableError](cause)
	for i := range l.notices {
		n := &l.notices[i]
		if n.LastError = cause.Error(); !unreachable {
			n.Attempts++
			r.putOff(n, now.Add(backoff(n.Attempts, maxMailBackoff)))
		}
	}
	if r.broken >= maxBroken {
		r.again = r.d.smtp.failed(now)
	}
	return r.d.store.PutNotices(r.session.ctx, l.notices...)
}

func (r *mailRun) putOff(n *connection.Notice, until time.Time) {
	if n.DueAt = until; r.again.IsZero() || until.Before(r.again) {
		r.again = until
	}
}

// record adds a line to the history of each connection that a letter is about.
func (r *mailRun) record(l letter, kind, detail string) error {
	return r.d.records.UpdatePresent(r.session.ctx, connectionIDs(l.notices), func(ch *records.Change) error {
		ch.Connection.Record(ch.Now, kind, detail)
		return nil
	})
}

func refusedMailAlert(n connection.Notice, now time.Time) connection.Notice {
	return records.Alert(now, records.MailRefused, "A mail to a user was refused",
		fmt.Sprintf("The mail server refused the mail to %s about connection %s: %s", n.To, n.ConnectionID, n.LastError),
		"Correct the address, and what was refused is sent to the new one; or get a link with `keeper link` and pass it on another way.",
		"`keeper status` lists refused mail. This alert is sent at most hourly.")
}
