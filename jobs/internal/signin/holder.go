package signin

import (
	"fmt"
	"slices"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// turn names the sign-ins that must not overlap with a visit's. Where a new grant ends its account's last, that is
// all at the same client: nothing says beforehand whose account each is for, and only the later grant is alive.
func (v Visit) turn() string {
	if v.Provider.Lifetimes().OneGrant {
		return "client/" + v.Provider.AccountSpace(v.Connection.Params)
	}
	return v.Connection.ID
}

// passOn gives a new grant to the connection that has its account, where it has just ended that one's.
// It returns nil, and stores nothing, if the grant is for the connection whose link was followed to take or refuse.
func (g *Granter) passOn(own *connection.Connection, via refresh.Call, tokens connection.Tokens, sentAt time.Time) error {
	if !via.Policy.OneGrant || tokens.Account.ID == "" {
		return nil
	}
	var gone []string // removed or edited since they were found
	for {
		all, err := g.withAccount(via.Provider.AccountSpace(own.Params), tokens.Account.ID)
		if err != nil { // the grant cannot be had again, so it waits for the store
			g.log.Warn("cannot find which connection has a sign-in's account; trying again", "connection", own.ID, "error", err)
			if task.Sleep(g.tasks.Grace, time.Second) != nil {
				return nil //nolint:nilerr // keeper is stopping, and the link's own connection is the last place for the grant
			}
			continue
		}
		holder := connection.Holder(own, slices.DeleteFunc(all, func(c *connection.Connection) bool { return slices.Contains(gone, c.ID) }))
		if holder.ID == own.ID {
			return nil
		}
		if taken, err := g.storeInherited(holder, own.ID, via, tokens, sentAt); err != nil {
			return err
		} else if taken {
			refusal := &connection.AccountTakenError{Holder: holder.ID, Wrong: !own.Accepts(tokens.Account, via.Provider.ExpectedAccount(own.Params))}
			g.reportTaken(own, refusal, tokens.Account, sentAt)
			return refusal
		}
		gone = append(gone, holder.ID)
	}
}

// withAccount lists the connections, in any section, that have an account.
func (g *Granter) withAccount(space, account string) (all []*connection.Connection, err error) {
	configured := g.settings.Load().Providers
	for filter, more := (store.Filter{Account: account}), true; more; {
		page, err := g.store.List(g.tasks.Grace, filter)
		if err != nil {
			return nil, err
		}
		for _, c := range page.Connections {
			if p := configured[c.Provider]; p != nil && c.Account.ID == account && p.AccountSpace(c.Params) == space {
				all = append(all, c)
			}
		}
		filter.After, more = page.Next, page.Next != ""
	}
	return all, nil
}

// storeInherited starts a generation, so that the result of a refresh which is still out is dropped.
func (g *Granter) storeInherited(holder *connection.Connection, from string, via refresh.Call, tokens connection.Tokens, sentAt time.Time) (taken bool, err error) {
	generation := records.NewGeneration()
	answer := &records.Answer{
		ID: holder.ID, Client: via.Policy.Client, Tokens: tokens, Attempt: connection.Attempt{At: sentAt, Generation: holder.Generation},
		Consent: &records.Consent{Epoch: holder.LinkEpoch, Generation: generation, From: from},
	}
	_, err = g.records.Keep(holder.ID, answer, func(ch *records.Change) error {
		c := ch.Connection
		if taken = c != nil && c.Generation == generation; taken || c == nil || c.Provider != holder.Provider {
			return store.ErrUnchanged // if taken, an earlier try was committed after all
		}
		taken = c.Inherit(ch.PolicyFor(via.Policy), tokens, generation, sentAt)
		ch.Authorized = taken
		return records.Changed(taken)
	})
	return taken, err
}

// reportTaken tells the operator of two connections for one account, which the person cannot mend. One who only
// chose the wrong account can.
func (g *Granter) reportTaken(own *connection.Connection, e *connection.AccountTakenError, account connection.Account, now time.Time) {
	g.log.Info("authorized through another connection's link", "connection", e.Holder, "link_of", own.ID, "provider", own.Provider)
	if e.Wrong {
		return
	}
	alert := records.Alert(now, records.OtherAccount, "Two connections want one account at "+own.Provider,
		fmt.Sprintf("The user of connection %s signed in to the account %s, which connection %s has. "+
			"The provider keeps only one grant for each account, so both cannot work.", own.ID, account.ID, e.Holder),
		fmt.Sprintf("keeper gave the new grant to %s, which works. %s is as it was, and its page asked the user for another account.", e.Holder, own.ID),
		fmt.Sprintf("If both are meant for that account, have your application use %s for both, and run `keeper remove %s`.", e.Holder, shellWord(own.ID)))
	if err := g.records.AlertOnce("account-taken/"+own.ID, now.Truncate(duration.Day), alert); err != nil {
		g.log.Error("cannot alert the operator to two connections for one account", "connection", own.ID, "error", err)
	}
}
