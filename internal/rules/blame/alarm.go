package blame

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

// An Alarm is something that stops refreshes or holds mail, in the operator's words.
type Alarm struct {
	Stop     Stop // Running for held mail, and Losing for any outage
	Since    time.Time
	Subject  string
	Evidence string
	Effect   string // what keeper does meanwhile
	Remedy   string

	toldAt *time.Time
	quiet  time.Duration // how long after one alert a new occasion draws no other
}

// Alarms lists those in force, the gravest first.
func (p *Provider) Alarms(held Holds, now time.Time) (alarms []Alarm) {
	c := &p.Own
	said := c.Why
	if len(c.Suspects) > 0 {
		said += " (for " + strings.Join(c.Suspects, ", ") + ")"
	}
	if p.Halted() {
		alarms = append(alarms, Alarm{
			Halted, c.HaltedAt, "Provider " + p.Name + " is halted: its client credentials cannot be used", said,
			"No connection of this provider is refreshed until that is mended. Every grant is kept, and reminders wait.",
			p.haltRemedy(), &c.HaltToldAt, 0})
	}
	if p.Lost >= few {
		alarms = append(alarms, Alarm{
			Losing, p.LostAt, "Provider " + p.Name + " is failing, or its answers are being lost: refreshes are slowed",
			fmt.Sprintf("%d connections in a row got no answer or a server error, and no refresh at %s has worked since %s: %s", p.Lost, p.Title, stamp(p.LostAt), p.LostWhy),
			"If the provider carries out such a request, its grant is lost. So keeper risks one at a time, at gaps of up to 15 minutes. One that works ends this.",
			"Check the provider's status, and any proxy or gateway on the way to it. " + p.listing(), &p.LostToldAt, lastGap})
	}
	if p.RestUntil.After(now) {
		alarms = append(alarms, Alarm{
			Resting, c.DoubtedAt, "Provider " + p.Name + " asked keeper to slow down",
			"it asked keeper to slow down, so calls resume at " + stamp(p.RestUntil) + ": " + said,
			"Access tokens are served while they are valid.", "If this recurs, lower its rate_limit.", &p.RestToldAt, duration.Day})
	}
	if !p.BrakedAt.IsZero() && held.Total() > 0 {
		alarms = append(alarms, p.heldAlarm(held))
	}
	return alarms
}

func (p *Provider) heldAlarm(held Holds) Alarm {
	a := Alarm{
		Since: p.BrakedAt, Subject: "Provider " + p.Name + " is refusing grants: user mail is held", toldAt: &p.BrakeToldAt,
		Evidence: "held: no refresh at " + p.Title + " has worked since " + stamp(cmp.Or(p.Own.FailingSince, p.BrakedAt)),
		Effect: "The fault may not be the users', so they are not mailed yet. keeper checks the grants again at least hourly, " +
			"and mails nobody whose grant recovers. The others are mailed after " + duration.Words(p.MaxHold) + ".",
		Remedy: p.listing() + " Check the provider's status, and the client_id and environment in the configuration. " +
			"Only if the grants really are gone, run `keeper resume " + p.Name + "` to mail their users now.",
	}
	switch {
	case p.untried() && len(p.Credentials) > 1:
		a.Evidence += ", and the credentials have changed"
		a.Effect = "No user is mailed until the new credentials have worked, however long that takes."
		a.Remedy = "If the change was a mistake, undo it and reload: every connection then recovers. " + newClientRemedy +
			" `keeper resume " + p.Name + "` mails them with no such proof, even if their grants are good."
	case held[connection.ForBrake] > 0:
		a.Evidence = "held: " + p.Title + " refused many grants together"
	case held[connection.ForRoutine] > 0 && held[connection.ForControl] == 0:
		a.Subject = "An answer of provider " + p.Name + " was lost, and a grant probably with it"
		a.Evidence += ", and a refusal followed a lost answer"
		a.Effect = "Its user is mailed once another connection's next refresh has shown that the provider works. keeper risks no grant to find out sooner."
		a.Remedy = "Check any proxy or gateway on the way to the provider. " + p.listing()
	case p.Own.FailingSince.IsZero():
		a.Evidence = "held: " + p.Title + " works again, and the refused grants are being tried once more"
	}
	return a
}

const newClientRemedy = "If you have moved to a new client, have one user sign in (`keeper link ID --send`): " +
	"that proves the credentials, and the other users are then mailed."

// outageAfter is how long a connection fails before the operator hears, unless its user could be mailed sooner.
const outageAfter = 30 * time.Minute

// Outage is the alarm for failures that no other explains, if they have lasted, given the connection that has
// failed longest. Time during which keeper was not trying, or was confirming a refusal, does not count.
func (p *Provider) Outage(oldest *connection.Connection, now time.Time) (Alarm, bool) {
	t := oldest.Trouble
	from := t.Since
	if t.Blamed || t.Held || t.LastAt.Before(p.RetryAt) { // that had its own alarm, or has yet to be tried again
		from = later(from, p.RetryAt)
	}
	if oldest.Refused() {
		from = later(from, t.RefusedAt.Add(p.Policy.ConfirmAfter))
	}
	return Alarm{
		Losing, t.Since, "Refreshes at provider " + p.Name + " keep failing",
		fmt.Sprintf("%s has failed for %s, lately with: %s", oldest.ID, duration.Words(t.LastAt.Sub(t.Since)), t.Last),
		"keeper keeps trying, and serves access tokens while they are valid.",
		"Check the provider's status and this machine's network. " + p.listing(), &p.OutageToldAt, time.Hour,
	}, t.LastAt.Sub(from) >= min(outageAfter, p.Policy.FailingAfter) && p.Stop(now) == Running && p.BrakedAt.IsZero()
}

func (p *Provider) listing() string {
	return "`keeper list --provider " + p.Name + " --status failing` lists the connections."
}

func (p *Provider) haltRemedy() string {
	if p.OneStrike && p.Own.Resumes > 0 {
		return "It has halted again after `keeper resume`. If you are still sure of the secret, the grants are at fault: run `keeper resume " + p.Name +
			"` again, and have a user sign in (`keeper link ID`). keeper leaves the first try to a sign-in for 15 minutes. Otherwise generate a new secret."
	}
	if p.OneStrike {
		return fmt.Sprintf("%s voids the registered secret when it is sent a wrong one, so keeper will not try this one again. "+
			"Generate a new secret there, put it in the configuration, and reload or restart keeper. "+
			"Run `keeper resume %s` only if you are sure that the configured secret is the registered one; another connection is then tried first.", p.Title, p.Name)
	}
	return "Correct the credentials in the configuration, and reload or restart keeper. " +
		"If the fault was the provider's, run `keeper resume " + p.Name + "`; keeper also tries again by itself, at least every 15 minutes.\n" +
		newClientRemedy
}

// Tell reports whether the operator is due to hear of an alarm, at once and then daily, and notes that they have.
func (a Alarm) Tell(now time.Time) bool {
	ago := now.Sub(*a.toldAt)
	if ago < duration.Day && (ago < a.quiet || !a.toldAt.Before(a.Since)) {
		return false
	}
	*a.toldAt = now
	return true
}

// Total is how many users' mail is held. An outage holds none, since nothing says that those grants are dead.
func (h Holds) Total() int {
	return h[connection.ForControl] + h[connection.ForRoutine] + h[connection.ForBrake] + h[connection.ForRecheck]
}

// NoteHolds begins or ends the alarm of held mail, and reports whether it did. Every refusal is held
// for a moment, so the alarm waits while a probe is at hand and few have failed.
func (p *Provider) NoteHolds(held Holds, probeAtHand bool, now time.Time) bool {
	asking := probeAtHand && p.Own.Probes < few
	switch {
	case !p.BrakedAt.IsZero() && held.Total() == 0:
		p.BrakedAt = time.Time{}
	case p.BrakedAt.IsZero() && (held[connection.ForBrake]+held[connection.ForRoutine] > 0 || held[connection.ForControl] > 0 && !asking):
		p.BrakedAt = now
	default:
		return false
	}
	return true
}

// WhyStopped tells a caller why Admit said no, and when it is worth asking again.
func (p *Provider) WhyStopped(now time.Time) (string, time.Duration) {
	wait := max(p.NextProbe().Sub(now), time.Second)
	switch p.Stop(now) {
	case Halted:
		return fmt.Sprintf("provider %q is halted: %s", p.Name, p.Own.Why), time.Minute
	case Resting:
		return fmt.Sprintf("provider %q asked keeper to slow down", p.Name), wait
	case Losing:
		return fmt.Sprintf("provider %q is failing, so keeper risks few grants: %s", p.Name, p.LostWhy), wait
	}
	return fmt.Sprintf("keeper is checking whether provider %q works", p.Name), wait
}
