package records

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"keeper/internal/rules/connection"
)

// Memo is a mail for the operator.
func Memo(now time.Time, subject string, paragraphs ...string) connection.Notice {
	return connection.Notice{
		Key: "alert/" + rand.Text(), Channel: connection.MailChannel, Kind: connection.Alert,
		Subject: subject, Body: strings.Join(paragraphs, "\n\n"), QueuedAt: now, DueAt: now,
	}
}

// A Topic is a heading of docs/troubleshooting.md.
type Topic struct{ heading string }

// The topics. A test finds any that the page lacks.
var (
	Halted         = Topic{"A provider is halted"}
	MailHeld       = Topic{"A provider is braked"}
	Resting        = Topic{"A provider is resting"}
	Failing        = Topic{"Refreshes keep failing"}
	Unconfigured   = Topic{"A provider is unconfigured"}
	Unwritable     = Topic{"The store cannot be written"}
	Damaged        = Topic{"A record is damaged"}
	ClockJump      = Topic{"The clock has jumped"}
	MailRefused    = Topic{"Mail does not arrive"}
	BadParam       = Topic{"A param does not fit"}
	SignInFails    = Topic{"A sign-in fails"}
	CredentialEnds = Topic{"A client secret or certificate is expiring"}
	Hazardous      = Topic{"A cluster is set up unsafely"}
	OtherAccount   = Topic{"A user signs in with another account"}
	RefreshAccount = Topic{"A refresh names another account"}
	ClientRefused  = Topic{"The client credentials grant is refused"}
)

// Alert is a memo about trouble. Each says what happened, what keeper is doing, and what to do.
func Alert(now time.Time, topic Topic, subject string, paragraphs ...string) connection.Notice {
	anchor := strings.ToLower(strings.ReplaceAll(topic.heading, " ", "-"))
	more := "More in the manual: troubleshooting.md#" + anchor + ", which the packages put in /usr/share/doc/keeper."
	return Memo(now, subject, append(slices.Clip(paragraphs), more)...)
}

func unreadableAlert(id string, now time.Time) connection.Notice {
	return Alert(now, Damaged, "A stored connection is unreadable",
		fmt.Sprintf("The record of connection %s is damaged, so it is no longer refreshed and its user cannot be mailed. The others are not affected.", id),
		"Check the disk. Then remove the connection with `keeper remove`, and make it again with `keeper connect`. `keeper status` counts such records.")
}

// Deliverable leaves out the alerts when there is no operator to mail. They are still logged.
func (r *Records) Deliverable(notices []connection.Notice) []connection.Notice {
	if r.settings.Load().Mailer.Operator() != "" {
		return notices
	}
	return slices.DeleteFunc(slices.Clone(notices), func(n connection.Notice) bool { return n.Kind == connection.Alert })
}

// announce logs the alerts among notices that have just been committed, and sees to their delivery.
func (r *Records) announce(notices []connection.Notice) {
	for _, n := range notices {
		if n.Kind == connection.Alert {
			r.log.Error(n.Subject, "alert", n.Body)
		}
	}
	if len(notices) > 0 {
		r.On.Queued()
	}
}

// AlertOnce raises an alert unless one of its name was raised, by any node, for that occasion or a later.
func (r *Records) AlertOnce(name string, occasion time.Time, alert connection.Notice) error {
	alerts := []connection.Notice{alert}
	raised, err := r.store.Once(r.tasks.Running, name, occasion, r.Deliverable(alerts)...)
	if raised {
		r.announce(alerts)
	}
	return err
}

// Raise queues an alert.
func (r *Records) Raise(alert connection.Notice) error {
	alerts := []connection.Notice{alert}
	err := r.store.PutNotices(r.tasks.Running, r.Deliverable(alerts)...)
	if err == nil {
		r.announce(alerts)
	}
	return err
}
