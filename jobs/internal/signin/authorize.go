package signin

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"net/url"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/link"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/refresh"
	"keeper/jobs/internal/task"
	"keeper/providers"
	"keeper/store"
)

// signInLifetime allows for a forgotten password, or an identity check at the provider.
const signInLifetime = 2 * time.Hour

// Cookie binds a sign-in to the browser that began it.
type Cookie struct {
	Value  secret.Value
	MaxAge time.Duration
}

func authorization(s link.SignIn, c *connection.Connection) providers.Authorization {
	return providers.Authorization{
		State: s.State, Verifier: s.Verifier, Params: c.Params,
		Account: c.RequiredAccount(), Scopes: c.Grant.Scopes, Hint: c.LoginHint(s.Ticket.Second),
	}
}

// BeginSignIn returns where to send the browser of someone who pressed a link's button, and the
// cookie to give it. It stores nothing: mail scanners press buttons too.
func (g *Granter) BeginSignIn(ctx context.Context, text string) (v Visit, location string, cookie Cookie, err error) {
	if v, err = g.OpenLink(ctx, text); err != nil {
		return v, "", Cookie{}, err
	}
	s := link.SignIn{Ticket: v.ticket, Provider: v.Provider.Name(), State: rand.Text(), Verifier: secret.New(), Began: task.Now().UnixMilli()}
	ctx, cancel := context.WithTimeout(ctx, refresh.RequestTimeout)
	defer cancel()
	if location, err = v.Provider.AuthorizeURL(ctx, authorization(s, v.Connection)); err != nil {
		g.log.Warn("cannot begin a sign-in", "connection", v.ticket.ID, "provider", s.Provider, "error", err)
		return v, "", Cookie{}, problem.Unavailable(err.Error(), time.Minute)
	}
	return v, location, Cookie{Value: g.links.Cookie(s), MaxAge: signInLifetime}, nil
}

// FinishSignIn handles a provider's callback, given the values of the browser's sign-in cookies.
// Unless it succeeds, the link's connection is as it was and its link still works. Besides the link errors
// it gives a *connection.Failure if the provider said no (its Advice, if any, is for the user),
// connection.ErrWrongAccount, connection.ErrNoRefreshToken, a *connection.ScopeError,
// a *connection.AccountTakenError or an *UnavailableError.
func (g *Granter) FinishSignIn(ctx context.Context, provider string, query url.Values, cookies []string) (Visit, error) {
	p := g.settings.Load().Providers[provider]
	if p == nil {
		return Visit{}, ErrBadCallback
	}
	callback := p.ReadCallback(query)
	s, ok := g.matchSignIn(provider, callback, cookies)
	// An administrator's approval need not begin at keeper, so it may have any state.
	byAdmin := callback.Error == connection.AdminApproved || callback.Error == connection.AdminDeclined
	if byAdmin || !ok && callback.State == "" && query.Has("error") {
		return Visit{Provider: p}, denial(callback)
	} else if !ok {
		return Visit{Provider: p}, ErrBadCallback
	}
	v, err := g.visit(ctx, s.Ticket)
	if err != nil {
		return v, err
	}
	if !g.tries.allow(s.Ticket.ID, g.settings.Load().WatchEvery()) {
		return v, ErrTooOften
	}
	if callback.Error != "" {
		err = denial(callback)
	} else {
		err = g.authorize(ctx, v.turn(), s.Ticket, func(ctx context.Context, p *providers.Provider, c *connection.Connection) (connection.Tokens, error) {
			return p.Exchange(ctx, authorization(s, c), callback)
		})
	}
	if err != nil {
		g.noteFailure(ctx, v, err)
		return v, err
	}
	g.tries.forget(s.Ticket.ID)
	if c, err := g.store.Get(ctx, s.Ticket.ID); err == nil {
		v.Connection = c
	}
	return v, nil
}

func denial(c providers.Callback) error {
	return &connection.Failure{Class: connection.ByUser, Code: c.Error, Message: "the provider sent the user back with " + c.Error, Advice: c.Advice}
}

// matchSignIn finds the cookie that a callback answers. Some providers send an error back with no
// state; that is taken to answer the latest, since no grant follows from it.
func (g *Granter) matchSignIn(provider string, callback providers.Callback, cookies []string) (found link.SignIn, ok bool) {
	oldest := task.Now().Add(-signInLifetime).UnixMilli()
	for _, cookie := range cookies {
		s, sound := g.links.OpenCookie(cookie)
		if !sound || s.Provider != provider || s.Began < oldest {
			continue
		}
		if subtle.ConstantTimeCompare([]byte(s.State), []byte(callback.State)) == 1 {
			return s, true
		}
		if callback.State == "" && callback.Error != "" && s.Began >= found.Began {
			found, ok = s, true
		}
	}
	return found, ok
}

// Password authorizes a connection with the password grant. The password is sent once, and not kept.
// Its errors are those of FinishSignIn.
func (g *Granter) Password(ctx context.Context, id, username string, password secret.Value) (*connection.Connection, error) {
	c, err := g.store.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	p, err := g.settings.Load().Provider(c.Provider)
	switch {
	case err != nil:
		return nil, err
	case c.ClientCredentials():
		return nil, problem.Invalid("%v", connection.ErrNoPerson)
	case !p.AllowsPassword():
		return nil, problem.Invalid("%s does not take the password grant; send the user a link instead", p.Title())
	case username == "" || password == "":
		return nil, problem.Invalid("the password grant needs a username and a password")
	}
	t := link.Ticket{ID: id, Generation: c.Generation, Epoch: c.LinkEpoch}
	err = g.authorize(ctx, Visit{Connection: c, Provider: p}.turn(), t, func(ctx context.Context, p *providers.Provider, c *connection.Connection) (connection.Tokens, error) {
		return p.Password(ctx, username, password, c.Params)
	})
	if err != nil {
		return nil, err
	}
	return g.store.Get(ctx, id)
}

// A grantCall asks a provider for a new grant.
type grantCall func(context.Context, *providers.Provider, *connection.Connection) (connection.Tokens, error)

// authorize gets a new grant and stores it, if the ticket is still good. One runs at a time for a
// turn, on all nodes: a provider that sees a code twice may revoke what it gave the first time.
func (g *Granter) authorize(ctx context.Context, turn string, t link.Ticket, call grantCall) error {
	ctx, cancel := context.WithTimeout(ctx, refresh.Lease+refresh.IdentifyTimeout)
	defer cancel()
	return g.flights.Alone(ctx, turn, func() error {
		if err := g.records.AwaitLock(g.tasks.Running, "sign-in/"+turn, refresh.Lease); err != nil {
			return err
		}
		defer g.records.Unlock("sign-in/" + turn)
		v, err := g.visit(g.tasks.Running, t)
		if err != nil {
			return err
		}
		if v.Provider.Lifetimes().LongLived != connection.NotTraded {
			defer g.refresher.Settle(v.Connection.Provider) // the new token may be short-lived
		}
		return g.refresher.Call(v.Connection, func(ctx context.Context, via refresh.Call) error {
			p, sentAt := via.Provider, task.Now()
			tokens, err := call(ctx, p, v.Connection)
			defer via.Report(refresh.FailureOf(err))
			if err != nil {
				return refresh.FailureOf(err)
			}
			if tokens.Account, err = identify(p, tokens); err != nil && (v.Connection.Account.ID != "" || via.Policy.OneGrant) {
				return problem.Unavailable("cannot check whose account this is: "+err.Error(), time.Minute)
			}
			if err := g.passOn(v.Connection, via, tokens, sentAt); err != nil {
				return err
			}
			return g.storeGrant(t, via, tokens, p.ExpectedAccount(v.Connection.Params), sentAt)
		})
	})
}

func identify(p *providers.Provider, tokens connection.Tokens) (connection.Account, error) {
	if tokens.Account.ID != "" || !p.CanIdentify() {
		return tokens.Account, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), refresh.IdentifyTimeout)
	defer cancel()
	return p.Identify(ctx, tokens)
}

// storeGrant makes new tokens the connection's next generation. The old grant is not revoked:
// some providers would end the new one with it.
func (g *Granter) storeGrant(t link.Ticket, via refresh.Call, tokens connection.Tokens, expected string, sentAt time.Time) (refusal error) {
	p, generation := via.Provider, records.NewGeneration()
	answer := &records.Answer{
		ID: t.ID, Client: via.Policy.Client, Tokens: tokens, Attempt: connection.Attempt{At: sentAt, Generation: t.Generation},
		Consent: &records.Consent{Epoch: t.Epoch, Generation: generation, Expected: expected, Second: t.Second},
	}
	var doubt *accountDoubt
	rule := func(ch *records.Change) error {
		c := ch.Connection
		if refusal = link.ErrBadLink; c == nil {
			return store.ErrUnchanged
		}
		if refusal = nil; c.Generation == generation {
			return store.ErrUnchanged // an earlier try was committed after all
		}
		if refusal = t.Check(c); refusal == nil {
			doubt = doubtAbout(c, tokens.Account)
			refusal = c.Authorize(ch.PolicyFor(via.Policy), tokens, p.ExpectedAccount(c.Params), generation, sentAt)
		}
		if ch.Authorized = refusal == nil; ch.Authorized {
			c.RenewedBy(t.Second)
		}
		return records.Changed(ch.Authorized)
	}
	if _, err := g.records.Keep(t.ID, answer, rule); err != nil {
		return err
	}
	if refusal == nil {
		g.log.Info("authorized", "connection", t.ID, "provider", p.Name())
	}
	if err := doubt.report(g.records, refusal, sentAt); err != nil {
		g.log.Error("cannot alert the operator to a sign-in with another account", "connection", t.ID, "error", err)
	}
	if errors.Is(refusal, connection.ErrWrongAccount) {
		g.log.Warn("the user signed in to another account", "connection", t.ID, "account", cmp.Or(tokens.Account.Name, tokens.Account.ID))
	}
	return refusal
}
