package gate

import (
	"context"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/task"
	"keeper/providers"
)

// AllowsSignIn gives an *UnavailableError while nobody can sign in at a provider.
func (all *Gates) AllowsSignIn(provider string) error {
	return all.Of(provider).Request("", blame.SignIn, limiter.SigningIn).Check()
}

// A Call is leave to make one request that is no refresh: a sign-in, a revocation or a look-up.
type Call struct {
	Context  context.Context     // to send it under
	Provider *providers.Provider // at the connection's own host
	Policy   connection.Policy
	SentAt   time.Time

	request *Request
	cancel  context.CancelFunc
}

// Call waits for leave to make such a request for a connection. The caller must Close it.
func (all *Gates) Call(c *connection.Connection, priority limiter.Priority) (*Call, error) {
	req := all.Of(c.Provider).Request(c.ID, blame.SignIn, priority)
	err := req.Admit()
	if err == nil {
		err = req.Clear()
	}
	if err != nil {
		req.Close()
		return nil, err
	}
	call := &Call{Provider: req.Provider.For(c.Params), Policy: req.State.Policy, SentAt: task.Now(), request: req}
	call.Context, call.cancel = req.Context()
	return call, nil
}

// Report stores what the answer says about the provider as a whole. err is nil if the request worked.
func (c *Call) Report(err error) {
	// What the old grant has drawn does not excuse a complaint about this request.
	subject := &connection.Connection{ID: c.request.ID}
	c.request.Report(c.request.Outcome(subject, err, c.SentAt))
}

// Close lets the next request go.
func (c *Call) Close() {
	c.cancel()
	c.request.Close()
}

// Identify asks the user endpoint whose account some tokens are for. That endpoint is not the token endpoint,
// and takes no client credentials, so only the provider's concurrency applies.
func (g *Gate) Identify(ctx context.Context, p *providers.Provider, tokens connection.Tokens) (connection.Account, error) {
	if err := g.sending.Enter(ctx, limiter.At(limiter.Background)); err != nil {
		return connection.Account{}, err
	}
	defer g.sending.Leave()
	ctx, cancel := context.WithTimeout(ctx, IdentifyTimeout)
	defer cancel()
	return p.Identify(ctx, tokens)
}
