package deliver

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/notify"
	"keeper/store"
)

// Bounce marks an address as unreachable on every connection that has it, and returns their ids.
// A reason that lies in the mail settings marks nobody. Either way, the mail is kept for Retry.
func (d *Deliverer) Bounce(ctx context.Context, address, why string) ([]string, error) {
	spellings, err := notify.Spellings(address)
	if err != nil {
		return nil, problem.Invalid("email: %v", err)
	}
	why = cmp.Or(notify.Excerpt(why), "no reason was given")
	found, news, ours := map[string]bool{}, map[string]string{}, notify.SendersFault(why)
	for _, spelling := range spellings {
		for _, backup := range []bool{false, true} {
			list := func(after store.Cursor) ([]string, store.Cursor, error) {
				return d.store.WithAddress(ctx, spelling, backup, after, records.Batch)
			}
			err := d.records.UpdateEach(ctx, list, func(ch *records.Change) error {
				var fresh bool
				if ours {
					ch.Queue = ch.Connection.TurnedAway(spelling, why, ch.Now)
				} else {
					ch.Queue, fresh = ch.Connection.Bounced(spelling, why, ch.Now)
				}
				if found[ch.Connection.ID] = true; fresh {
					news[ch.Connection.ID] = withRole(ch.Connection, spelling)
				}
				return nil
			})
			if err != nil {
				return nil, err
			}
		}
	}
	d.log.Info("mail bounced", "to", address, "why", why, "connections", len(found))
	ids := slices.Sorted(maps.Keys(found))
	if now := task.Now(); ours && len(ids) > 0 {
		return ids, d.records.AlertOnce("turned away", now.Truncate(duration.Day), turnedAwayAlert(address, why, now))
	}
	return ids, d.alertUnreachable(address, "it bounced: "+why, news)
}

func turnedAwayAlert(to, why string, now time.Time) connection.Notice {
	return records.Alert(now, records.MailRefused, "Mail is bouncing because of how it is sent",
		fmt.Sprintf("The mail to %s bounced: %s", to, why),
		"That is about the sender, so no address is marked unreachable. keeper keeps such mail for 30 days, and `keeper status` lists it.",
		"Check the settings under [mail], and the SPF, DKIM and DMARC records of the domain of mail.from. Then run `keeper mail retry`. This alert is sent at most daily.")
}

// unreachableAlerts is how many addresses an hour get an alert of their own. An old list can hold thousands.
const unreachableAlerts = 5

// withRole names a connection in an alert about one of its addresses.
func withRole(c *connection.Connection, address string) string {
	if strings.EqualFold(address, c.Email) {
		return c.ID
	}
	return c.ID + " (its backup_email)"
}

// someOf names the first few connections of an alert.
func someOf(ids []string) string {
	const named = 10
	if len(ids) > named {
		return fmt.Sprintf("%s, and %d more", strings.Join(ids[:named], ", "), len(ids)-named)
	}
	return strings.Join(ids, ", ")
}

// alertUnreachable tells the operator of an address. news has, by id, the withRole of each connection for which its failure is news.
func (d *Deliverer) alertUnreachable(address, why string, news map[string]string) error {
	if len(news) == 0 {
		return nil
	}
	now := task.Now()
	alert := records.Alert(now, records.MailRefused, "A user is unreachable: their mail was refused or bounced",
		fmt.Sprintf("The mail to %s did not arrive, because %s\nConnections: %s", address, why, someOf(slices.Sorted(maps.Values(news)))),
		"While a connection's email is unreachable, its backup_email gets all its mail too.",
		"Correct the address with `keeper edit ID --email ADDRESS`, or `--backup-email` if it is that one, and what is due goes to the new one. If the address is right, mend the cause and run `keeper mail retry`.",
		fmt.Sprintf("`keeper status` lists such mail. At most %d of these alerts are sent in an hour.", unreachableAlerts))
	for slot := range unreachableAlerts {
		name, hour := fmt.Sprint("unreachable/", slot), now.Truncate(time.Hour)
		if last, err := d.store.Last(d.tasks.Running, name); err != nil {
			return err
		} else if last.Before(hour) {
			return d.records.AlertOnce(name, hour, alert)
		}
	}
	return nil
}

// Retry queues the mail that was given up on again, if it is still true, and makes mail that was turned down due now.
// It counts the notices that it queued, and those that it dropped.
func (d *Deliverer) Retry(ctx context.Context) (queued, dropped int, err error) {
	defer d.Kick()
	d.smtp.reset()
	began := task.Now()
	if err := d.forgiveRecent(ctx, began); err != nil {
		return 0, 0, err
	}
	for _, refused := range []bool{false, true} {
		err := d.store.EachNotice(ctx, connection.MailChannel, refused, records.Batch, func(notices []connection.Notice) error {
			// What is due may be on its way out, and what has failed since the start has had its retry.
			notices = slices.DeleteFunc(notices, func(n connection.Notice) bool {
				return n.RefusedAt.After(began) || !refused && (n.Attempts == 0 || !n.DueAt.After(task.Now()))
			})
			revived, err := d.revive(ctx, notices, began)
			queued, dropped = queued+revived, dropped+len(notices)-revived
			return err
		})
		if err != nil {
			return 0, 0, err
		}
	}
	return queued, dropped, nil
}

// forgiveRecent has to read every connection: a bounce leaves nothing in the outbox where no mail is still true.
func (d *Deliverer) forgiveRecent(ctx context.Context, now time.Time) error {
	since := now.Add(-keepRefused)
	for filter := (store.Filter{Limit: inviteBatch}); ; {
		page, err := d.store.List(ctx, filter)
		if err != nil {
			return err
		}
		var ids []string
		for _, c := range page.Connections {
			if c.ForgiveSince(since) {
				ids = append(ids, c.ID)
			}
		}
		err = d.records.UpdatePresent(ctx, ids, func(ch *records.Change) error { return records.Changed(ch.Connection.ForgiveSince(since)) })
		if filter.After = page.Next; err != nil || page.Next == "" {
			return err
		}
	}
}

// retryAt queues again what was written to files, or refused by another server. It looks once for each change of server.
func (d *Deliverer) retryAt(server string) error {
	if server == "" || server == d.retriedAt {
		return nil
	}
	err := d.store.EachNotice(d.tasks.Running, connection.MailChannel, true, records.Batch, func(notices []connection.Notice) error {
		_, err := d.revive(d.tasks.Running, slices.DeleteFunc(notices, func(n connection.Notice) bool { return !n.NewTo(server) }), task.Now())
		return err
	})
	if err == nil {
		d.retriedAt = server
	}
	return err
}

func (d *Deliverer) revive(ctx context.Context, notices []connection.Notice, now time.Time) (int, error) {
	standing := map[string]bool{}
	err := d.records.UpdatePresent(ctx, connectionIDs(notices), func(ch *records.Change) error {
		for _, n := range notices {
			if c := ch.Connection; n.ConnectionID == c.ID {
				if standing[n.Key] = d.outdated(c, n, ch.Now) == ""; !standing[n.Key] {
					c.Untell(n)
				}
				c.Forgive(n.To)
			}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	var revived []connection.Notice
	var outdated []string
	for _, n := range notices {
		if n.Revive(now); n.Kind == connection.Alert || standing[n.Key] {
			revived = append(revived, n)
		} else {
			outdated = append(outdated, n.Key)
		}
	}
	return len(revived), cmp.Or(d.store.PutNotices(ctx, revived...), d.store.DeleteNotices(ctx, outdated...))
}
