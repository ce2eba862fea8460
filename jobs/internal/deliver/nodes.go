package deliver

import (
	"time"

	"keeper/internal/duration"
	"keeper/jobs/internal/task"
	"keeper/notify"
)

const (
	// serverMark is when a node last had a mail server in its settings.
	serverMark = "mail server"
	// serverMemory is how long such a node may be away before mail is written to files after all.
	serverMemory = 7 * duration.Day
)

// announceServer tells the other nodes that this one can send mail.
func (d *Deliverer) announceServer(now time.Time) error {
	if !d.store.Shared() || d.settings.Load().Mailer.Server() == "" {
		return nil
	}
	_, err := d.store.Once(d.tasks.Running, serverMark, now.Truncate(time.Hour))
	return err
}

// leavesMail reports whether this node could only write to a file what another can send.
func (d *Deliverer) leavesMail(mailer *notify.Mailer) (bool, error) {
	if !d.store.Shared() || mailer.Server() != "" {
		return false, nil
	}
	last, err := d.store.Last(d.tasks.Running, serverMark)
	if err != nil || task.Now().Sub(last) > serverMemory {
		return false, err
	}
	d.leftMail.Do(func() { d.log.Warn("mail.host is not set on this node, so it leaves all mail to those that have one") })
	return true, nil
}
