package deliver

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/notify"
	"keeper/store"
)

// gather writes one mail from all that is queued for the person that first is for. Each notice is
// checked against its connection as it is now: those no longer true are deleted, and those in doubt wait.
func (r *mailRun) gather(first connection.Notice) (letter, error) {
	d := r.d
	confirming, err := r.includeNearlyDue(first)
	if err != nil {
		return letter{}, err
	}
	queued, err := d.store.NoticesTo(d.tasks.Running, first.To, notify.MaxItems)
	if err != nil {
		return letter{}, err
	}
	if !slices.Contains(keys(queued), first.Key) {
		queued = append(queued[:min(len(queued), notify.MaxItems-1)], first)
	}
	// Of two notices about one connection, the one that says why comes before a plain invitation.
	slices.SortFunc(queued, func(a, b connection.Notice) int {
		return cmp.Or(cmp.Compare(a.ConnectionID, b.ConnectionID), cmp.Compare(b.Kind, a.Kind), cmp.Compare(b.Key, a.Key))
	})
	dr := draft{now: task.Now()}
	for _, n := range queued {
		if err := r.sort(&dr, n, confirming); err != nil {
			return letter{}, err
		}
	}
	if len(dr.outdated) > 0 {
		err = r.drop(dr.outdated)
	}
	if len(dr.waiting) > 0 {
		err = errors.Join(err, d.store.PutNotices(d.tasks.Running, dr.waiting...))
	}
	if err != nil || len(dr.items) == 0 {
		return letter{}, err
	}
	m, err := r.session.Templates.User(first.To, connection.Addressee(dr.names), dr.items, dr.now)
	m.ID, m.Unsubscribe = strings.Join(keys(dr.ready), "\n"), d.links.StopURL(dr.mutable...)
	return letter{m, dr.ready}, err
}

// drop deletes notices that are no longer true.
func (r *mailRun) drop(notices []connection.Notice) error {
	d := r.d
	if err := d.store.DeleteNotices(d.tasks.Running, keys(notices)...); err != nil {
		return err
	}
	return d.records.UpdatePresent(d.tasks.Grace, connectionIDs(notices), func(ch *records.Change) error {
		var changed bool
		for _, n := range notices {
			changed = ch.Connection.Untell(n) || changed
		}
		return records.Changed(changed)
	})
}

// A draft is one person's notices, sorted by what becomes of them.
type draft struct {
	now      time.Time
	ready    []connection.Notice
	waiting  []connection.Notice
	outdated []connection.Notice

	names []string
	items []notify.Item
	// mutable is what unsubscribing from this mail mutes. One click by the second person must not silence the first.
	mutable []*connection.Connection
}

func (r *mailRun) sort(dr *draft, n connection.Notice, confirming bool) error {
	d := r.d
	c, err := d.store.Get(d.tasks.Running, n.ConnectionID)
	if err != nil && !records.Gone(err) {
		return err
	}
	why := "the connection was removed"
	if err == nil && d.records.Clock.InDoubt() > 0 {
		why = d.outdated(c, n, n.QueuedAt) // a deadline may only seem to have passed
	} else if err == nil {
		why = d.outdated(c, n, dr.now)
	}
	if why != "" {
		d.log.Info("a queued mail was dropped", "connection", n.ConnectionID, "kind", n.Kind, "why", why)
		dr.outdated = append(dr.outdated, n)
		return nil
	}
	if why, err = r.whyWait(c, n, dr.now); err != nil {
		return err
	}
	// Look again soon at first, and seldom once it has lasted.
	until := dr.now.Add(min(max(dr.now.Sub(n.QueuedAt)/4, time.Second), 5*time.Minute))
	if why == "" && n.Kind == connection.Stopped && confirming && dr.now.Before(n.QueuedAt.Add(r.session.Reminders.ConfirmAfter)) {
		why = "another connection of the same person is being checked"
	}
	if why != "" {
		n.LastError = "held: " + why
		r.putOff(&n, until)
		dr.waiting = append(dr.waiting, n)
		return nil
	}
	if last := len(dr.ready) - 1; last < 0 || dr.ready[last].ConnectionID != c.ID {
		if dr.items = append(dr.items, r.item(c, n)); !n.Backup {
			dr.names = append(dr.names, c.Name)
		}
		if !n.Backup && !c.Muted && n.Kind != connection.Invitation {
			dr.mutable = append(dr.mutable, c)
		}
	}
	dr.ready = append(dr.ready, n)
	return nil
}

// outdated says why a notice must no longer be sent, or "". One whose provider is not configured may yet be needed.
func (d *Deliverer) outdated(c *connection.Connection, n connection.Notice, now time.Time) string {
	why := c.Outdated(n, now)
	if policy, ok := d.settings.Load().Policy(c.Provider); ok && why == "" {
		return c.Needless(policy, n)
	}
	return why
}

// whyWait says why a notice that is true for now should wait, or "".
func (r *mailRun) whyWait(c *connection.Connection, n connection.Notice, now time.Time) (string, error) {
	setup, ok := r.session.Setups[c.Provider]
	if !ok {
		return "its provider is not in the configuration", nil
	}
	if n.Kind != connection.Invitation && r.d.records.Clock.InDoubt() > 0 {
		return "the clock has just jumped", nil
	}
	p, err := r.d.records.Provider(r.d.tasks.Running, setup)
	if errors.Is(err, store.ErrUnreadable) {
		return "its provider's state is unreadable", nil
	}
	return p.MailWaits(c, n, now), err
}

// includeNearlyDue queues what is due or nearly due for the person's other connections, so that they get one
// mail. It reports whether any of those has a refusal that is being confirmed.
func (r *mailRun) includeNearlyDue(first connection.Notice) (confirming bool, err error) {
	if first.Kind == connection.Invitation || r.d.records.Clock.InDoubt() > 0 {
		return false, nil
	}
	d := r.d
	page, err := d.store.List(d.tasks.Running, store.Filter{Email: first.To, Limit: notify.MaxItems})
	if err != nil {
		return false, err
	}
	var near []string
	soon := task.Now().Add(connection.MaxEarly)
	for _, c := range page.Connections {
		if at := c.NextRemindAt; !at.IsZero() && !at.After(soon) {
			near = append(near, c.ID)
		}
		confirming = confirming || c.Refused()
	}
	return confirming, d.records.UpdatePresent(d.tasks.Running, near, func(ch *records.Change) error { return remindRule(ch, ch.Now, true) })
}

func (r *mailRun) item(c *connection.Connection, n connection.Notice) notify.Item {
	p := r.session.Providers[c.Provider]
	account := c.AccountTitle(p.ExpectedAccount(c.Params))
	item := notify.Item{
		Kind: n.Kind, Provider: p.Title(), ConsentNote: p.ConsentNote(),
		Account: account, Label: r.d.records.Label(r.d.tasks.Running, c, account), Language: c.Language, Timezone: c.Timezone,
		Link: r.d.links.ForNotice(c, n).URL, Renewal: c.Authorized(), Muted: c.Muted,
	}
	item.NewPermission = len(c.MissingScopes(r.session.Setups[c.Provider].Policy.Scopes)) > 0
	if n.Backup {
		item.CopyOf, item.Unreachable = c.Email, c.Unreachable()
	}
	switch n.Kind {
	case connection.Invitation:
		if c.Status == connection.Expiring && c.Grant.ExpiresAt.After(task.Now()) {
			item.Deadline = c.Grant.ExpiresAt
		}
	case connection.Reminder:
		item.Deadline, _ = c.Deadline()
		item.Idle = c.RestsOnFailures(n)
	case connection.Stopped:
		item.Deadline, item.Reason, item.FollowUp = c.StoppedAt(), c.Reason, n.Number > 1
	}
	return item
}

func connectionIDs(notices []connection.Notice) []string {
	var ids []string
	for _, n := range notices {
		if n.ConnectionID != "" && !slices.Contains(ids, n.ConnectionID) {
			ids = append(ids, n.ConnectionID)
		}
	}
	return ids
}
