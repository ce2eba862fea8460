package deliver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/notify"
)

// maxBroken is how many sessions in a row may break before the server, not a message, is blamed.
const maxBroken = 3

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
	// The session has the shutdown's grace, since a mail that is cut off may be sent twice.
	r := &mailRun{d: d, session: d.newSession(d.tasks.Grace)}
	if left, err := d.leavesMail(r.session.Mailer); left || err != nil {
		return time.Time{}, err
	}
	if err := d.retryAt(r.session.Mailer.Server()); err != nil {
		return time.Time{}, err
	}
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
	switch _, noSession := errors.AsType[noSessionError](cause); {
	case cause == nil:
		r.broken = 0
		d.smtp.reset()
		return false, r.sent(l)
	case rejectionIn(cause) != 0:
		return false, r.rejected(l, cause)
	case noSession:
		r.broken = maxBroken
	default:
		r.broken++
	}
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

// filed keeps a user's mail that went to a file, to be sent once there is a mail server.
func (r *mailRun) filed(l letter, dir string) error {
	r.d.log.Warn("mail was written to a file and not sent, since mail.host is not set", "to", l.message.To, "subject", l.message.Subject, "folder", dir)
	if l.notices[0].Kind == connection.Alert {
		return r.d.finish(l.notices)
	}
	for i := range l.notices {
		l.notices[i].GiveUp("it is only in a file, and goes out once mail.host is set", task.Now())
		l.notices[i].Filed = true
	}
	if err := r.d.store.PutNotices(r.session.ctx, l.notices...); err != nil {
		return err
	}
	r.d.retriedAt = ""
	return r.record(l, func(ch *records.Change, _ connection.Notice) {
		ch.Connection.Record(ch.Now, "mail_written", "written to a file, since mail.host is not set, so "+l.message.To+" does not have it: "+l.message.Subject)
	})
}

func (r *mailRun) sent(l letter) error {
	if dir := r.session.Mailer.Dir(); dir != "" {
		return r.filed(l, dir)
	}
	if err := r.d.finish(l.notices); err != nil {
		return err
	}
	r.d.log.Info("mail sent", "to", l.message.To, "subject", l.message.Subject)
	r.d.accepted.Note(l.notices[0], task.Now())
	return r.record(l, func(ch *records.Change, n connection.Notice) {
		ch.Connection.Record(ch.Now, "mailed", "sent to "+l.message.To+": "+l.message.Subject)
		ch.Connection.Mailed(n, ch.Now)
	})
}

// rejected follows the server's no to one message. Its notices share a fate: that of the one turned down first.
func (r *mailRun) rejected(l letter, cause error) error {
	d, now := r.d, task.Now()
	for i := range l.notices {
		l.notices[i].RejectedAt = cmp.Or(l.notices[i].RejectedAt, now)
	}
	first := slices.MinFunc(l.notices, func(a, b connection.Notice) int { return a.RejectedAt.Compare(b.RejectedAt) })
	switch first.FateAfter(rejectionIn(cause), d.accepted, now) {
	case connection.GiveUp:
		return r.giveUp(l, cause)
	case connection.RetryAndAlert:
		return errors.Join(r.retry(l, cause), d.records.AlertOnce("stuck mail", now.Truncate(duration.Day), stuckMailAlert(l, cause, now)))
	}
	return r.retry(l, cause)
}

// giveUp marks the address first: after a crash between the two, the mail is only refused once more.
func (r *mailRun) giveUp(l letter, cause error) error {
	d, now := r.d, task.Now()
	d.log.Error("a mail was given up on", "to", l.message.To, "error", cause)
	news := map[string]string{}
	err := r.record(l, func(ch *records.Change, n connection.Notice) {
		if ch.Connection.Undelivered(n.To, cause.Error(), false, ch.Now) {
			news[n.ConnectionID] = withRole(ch.Connection, n.To)
		}
	})
	if err != nil {
		return err
	}
	for i := range l.notices {
		l.notices[i].GiveUp(cause.Error(), now)
		l.notices[i].RefusedBy = r.session.Mailer.Server()
	}
	return errors.Join(d.store.PutNotices(r.session.ctx, l.notices...), d.alertUnreachable(l.message.To, cause.Error(), news))
}

// retry notes the failure where the operator can see it. If the server is at fault, all mail waits
// and keeps its order; otherwise this one steps aside, so that it holds up no other.
func (r *mailRun) retry(l letter, cause error) error {
	now := task.Now()
	r.d.log.Warn("mail was not sent, and will be tried again", "to", l.message.To, "error", cause)
	_, noSession := errors.AsType[noSessionError](cause)
	for i := range l.notices {
		n := &l.notices[i]
		if n.LastError = cause.Error(); !noSession {
			n.Attempts++
			r.putOff(n, now.Add(backoff(n.Attempts, n.LongestWait(now))))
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

// record edits each connection that a letter is about, with its notice.
func (r *mailRun) record(l letter, edit func(*records.Change, connection.Notice)) error {
	return r.d.records.UpdatePresent(r.session.ctx, connectionIDs(l.notices), func(ch *records.Change) error {
		edit(ch, l.notices[slices.IndexFunc(l.notices, func(n connection.Notice) bool { return n.ConnectionID == ch.Connection.ID })])
		return nil
	})
}

// stuckMailAlert blames neither the server nor the address: one answer, such as 550 5.4.1, can mean either.
func stuckMailAlert(l letter, cause error, now time.Time) connection.Notice {
	return records.Alert(now, records.MailRefused, "The mail server has not taken a user's mail",
		fmt.Sprintf("The mail to %s has not gone out: %v\nConnections: %s", l.message.To, cause, someOf(connectionIDs(l.notices))),
		"The fault may lie in that address, or in the server. keeper keeps such mail and goes on trying. It blames an address only once the server has taken mail for others.",
		"If the address is wrong, correct it with `keeper edit ID --email ADDRESS`, or `--backup-email` if it is that one. Otherwise check the settings under [mail], and the mail server's own.",
		"`keeper status` lists the mail, and `keeper mail retry` tries it at once. This alert is sent at most daily.")
}
