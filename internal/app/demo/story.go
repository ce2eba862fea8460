package demo

import (
	"context"
	"fmt"
	"strings"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/jobs"
)

// A customer is one made-up firm's connection. Its id is also its account at the provider.
type customer struct {
	id   string
	kind sandbox.Kind
	days float64 // until its grant ends, where grants do
}

// The customers who are mailed.
var (
	invited  = customer{id: "lantern-exchange", kind: sandbox.Fractal}
	reminded = customer{id: "harbour-advisers", kind: sandbox.Transact, days: 3}
	revoked  = customer{id: "wattle-super", kind: sandbox.Class}
	moved    = customer{id: "wisla-transport", kind: sandbox.TransEU} // its contact has left
)

const (
	operator     = "ops@example.com"
	secondPerson = "biuro@wisla-transport.example.com"
)

// bystanders fill the dashboard. No grant of theirs is near enough to its end to draw a mail.
func bystanders() (all []customer) {
	places := strings.Fields("alder birch cedar elm fern gorse hazel ivy juniper kestrel larch " +
		"maple nettle oak pine quince rowan sorrel thistle umber vine willow yarrow yew")
	for i, days := range []float64{16, 18, 18, 23, 25, 25, 25, 31, 34, 38, 38, 45, 47, 52, 52, 52, 59, 61, 66, 73, 73, 80, 84, 88} {
		all = append(all, customer{places[i] + "-advisers", sandbox.Transact, days})
	}
	for i, place := range places[:12] {
		kind := kinds[1+i%4]
		all = append(all, customer{id: place + "-" + []string{"retail", "super", "exchange", "freight"}[i%4], kind: kind})
	}
	return all
}

func (c customer) email() string { return "accounts@" + c.id + ".example.com" }

func (c customer) fields() connection.Fields {
	f := connection.Fields{Provider: string(c.kind), Email: c.email()}
	if c.kind == sandbox.Class {
		f.Params = map[string]string{"business": c.id}
	}
	if c == moved {
		f.Label, f.Language, f.Timezone, f.BackupEmail = new("Flota Warszawa"), new("pl"), new("Europe/Warsaw"), new(secondPerson)
	}
	return f
}

// row is the customer as an operator would import them, with a grant that the simulator honours.
func (s *stage) row(c customer) jobs.Row {
	t, f := s.providers[c.kind].Seed(c.id), c.fields()
	f.Account, f.Scopes, f.AuthorizedAt = &c.id, t.Scopes, t.AuthorizedAt
	f.RefreshToken, f.AccessToken, f.AccessExpiresAt = secret.Value(t.RefreshToken), secret.Value(t.AccessToken), t.AccessExpiresAt
	if c.days > 0 {
		f.GrantExpiresAt = t.AuthorizedAt.Add(time.Duration(c.days * float64(duration.Day)))
		f.AuthorizedAt = f.GrantExpiresAt.Add(-t.RefreshExpiresAt.Sub(t.AuthorizedAt))
	}
	return jobs.Row{ID: c.id, Fields: f}
}

// play acts the operator and the customers. All else that the narrator reports is keeper's own doing.
func (s *stage) play(ctx context.Context, e *jobs.Engine, n *narrator) error {
	for _, c := range []customer{invited, reminded, revoked, moved} {
		s.providers[c.kind].SetDefaultAccount(c.id)
	}
	cast := append(bystanders(), reminded, revoked)
	var rows []jobs.Row
	for _, c := range cast {
		rows = append(rows, s.row(c))
	}
	n.say("Importing %d connections. The Transact grant of %s has %v days left.", len(rows), reminded.id, reminded.days)
	results, err := e.Import(ctx, rows, false, false)
	if err != nil {
		return err
	}
	for i, result := range results {
		if result.Problem != "" {
			return fmt.Errorf("importing %s: %s", rows[i].ID, result.Problem)
		}
	}

	pause(ctx, 3*time.Second)
	n.say("A new customer, %s, is invited to connect Fractal ID.", invited.id)
	if err := s.invite(ctx, e, invited); err != nil {
		return err
	}
	if err := s.bounce(ctx, e, n); err != nil {
		return err
	}

	pause(ctx, 2*time.Second)
	n.say("At Class, %s revokes access. Nobody tells keeper.", revoked.id)
	s.providers[revoked.kind].Revoke(revoked.id)
	if _, err := s.inbox.Wait(ctx, revoked.email(), 1); err != nil {
		return err
	}
	pause(ctx, time.Second)
	n.say("Your turn: open %s and repair a connection. There is no hurry.", s.inboxURL)
	for wait := time.Minute; ; wait = min(2*wait, 10*time.Minute) {
		if pause(ctx, wait); ctx.Err() != nil {
			return ctx.Err()
		}
		n.tally()
	}
}

// invite returns once the invitation is in the inbox.
func (s *stage) invite(ctx context.Context, e *jobs.Engine, c customer) error {
	if _, _, err := e.Put(ctx, c.id, c.fields(), false); err != nil {
		return err
	}
	if _, err := e.Link(ctx, c.id, true, ""); err != nil {
		return err
	}
	_, err := s.inbox.Wait(ctx, c.email(), 1)
	return err
}

// bounce acts a mail service, which takes a mail and then reports that it did not arrive.
func (s *stage) bounce(ctx context.Context, e *jobs.Engine, n *narrator) error {
	pause(ctx, time.Second)
	n.say("So is %s, in Polish, to connect Trans.eu.", moved.id)
	if err := s.invite(ctx, e, moved); err != nil {
		return err
	}
	pause(ctx, time.Second)
	n.say("That mail bounces: its reader has left the firm. keeper turns to the second person, and alerts the operator.")
	if _, err := e.Bounce(ctx, moved.email(), "550 5.1.1 no such user"); err != nil {
		return err
	}
	_, err := s.inbox.Wait(ctx, secondPerson, 1)
	return err
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
