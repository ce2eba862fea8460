package deliver

import (
	"time"

	"keeper/jobs/internal/task"
	"keeper/notify"
)

// serverMark is when a node last had a mail server in its settings.
const serverMark = "mail server"

// announceServer tells the other nodes that this one can send mail.
func (d *Deliverer) announceServer(now time.Time) error {
	if d.store.Tuning().Absence == 0 || d.settings.Load().Mailer.Server() == "" {
		return nil
	}
	_, err := d.store.Once(d.tasks.Running, serverMark, now.Truncate(time.Hour))
	return err
}

// leavesMail reports whether this node could only write to a file what another can send.
func (d *Deliverer) leavesMail(mailer *notify.Mailer) (bool, error) {
	absence := d.store.Tuning().Absence
	if absence == 0 || mailer.Server() != "" {
		return false, nil
	}
	last, err := d.store.Last(d.tasks.Running, serverMark)
	if err != nil || task.Now().Sub(last) > absence {
		return false, err
	}
	d.leftMail.Do(func() { d.log.Warn("mail.host is not set on this node, so it leaves all mail to those that have one") })
	return true, nil
}
