//go:build unix

package cluster

import (
	"net/http"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

func (c *cluster) awaitProvider(name, state string, nodes ...*rig.Node) {
	c.Helper()
	for _, n := range nodes {
		c.await("the provider is "+state, func() bool {
			status, _ := n.Status()
			return slices.ContainsFunc(status.Providers, func(p api.Provider) bool { return p.Name == name && p.State == state })
		})
	}
}

func (c *cluster) command(n *rig.Node, args ...string) string {
	c.Helper()
	out, err := n.Run(args...)
	c.must(err)
	return out
}

func (c *cluster) wantUnavailable(n *rig.Node, id string) {
	c.Helper()
	_, err := n.Refresh(id)
	equal(c, "the answer to a refresh", api.ProblemIn(err).Code, api.Unavailable)
}

func TestWrongOneStrikeSecretIsTriedOnceAndHaltsEveryNode(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	p := c.strict("books", sandbox.Options{})
	p.settings = "one_strike = true"
	c.start()
	configured := p.ClientSecret()
	p.SetClientSecret("another")

	// The first try is slow, so that every node has work that it could send meanwhile.
	p.Inject(sandbox.Fault{Times: 1, Delay: quiet})
	ids := p.seed("a", 30, due)
	c.awaitProvider(p.name, "halted", c.nodes...)
	for i, n := range c.nodes {
		c.wantUnavailable(n, ids[i])
	}
	c.awaitDelivery(c.nodes[0])
	equal(c, "requests", p.Books().TokenRequests, 1)
	equal(c, "alerts", c.alerts("is halted"), 1)
	equal(c, "webhooks", c.hooks.count("provider.halted", ""), 1)

	p.SetClientSecret(configured)
	inFlight := make(chan int, 1)
	p.Inject(sandbox.Fault{Times: 1, Delay: quiet, OnAnswer: func(sandbox.TokenRequest) { inFlight <- p.Books().TokenRequests - 1 }})
	c.command(c.nodes[2], "resume", p.name)
	p.awaitRefreshes(ids, 1)
	equal(c, "requests before the first after the resume was answered", <-inFlight, 1)
	equal(c, "mails to users", c.userMail(), 0)
	c.Logf("%d connections due on three nodes: %d request with the wrong secret; by node after the resume %v",
		len(ids), p.Books().WrongSecrets, c.refreshesByNode())
}

func TestOldTransactSecretIsNeverSentDuringARollingChange(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	p := c.provider("transact", sandbox.Transact, sandbox.Options{})
	c.start()
	ids := p.seed("a", 3)
	for i, id := range ids {
		c.refresh(c.node(i), id)
	}
	browser := sandbox.NewBrowser(nil)
	callback, err := browser.Callback(c.invite(c.nodes[0], p, "new", false), "new")
	c.must(err)

	// The last node gets the new secret by a reload. The first, which imports and takes callbacks, keeps the old.
	p.SetClientSecret("theNewSecret")
	c.configure(c.nodes[2])
	c.must(c.nodes[2].Signal(syscall.SIGHUP))
	c.awaitProvider(p.name, "halted", c.nodes[:2]...)
	p.awaitRefreshes(p.seed("b", 20, due), 1)
	_, err = browser.Open(callback)
	c.must(err)
	for _, n := range c.nodes[:2] {
		c.wantUnavailable(n, ids[0])
		equal(c, "an old node serves a good token", p.AccessValid(c.token(n, ids[0])), true)
	}

	// A restart does not make the old secret new.
	c.must(c.nodes[1].Stop())
	c.must(c.nodes[1].Start())
	p.awaitRefreshes(p.seed("c", 20, due), 1)
	c.wantUnavailable(c.nodes[1], ids[0])

	for _, n := range c.nodes[:2] {
		c.must(n.Stop())
		c.configure(n)
		c.must(n.Start())
		p.wantKept(n, ids...)
	}
	books := p.Books()
	equal(c, "requests with the old secret", books.WrongSecrets, 0)
	equal(c, "the new secret is void", books.SecretVoided, false)
	equal(c, "mails to users", c.userMail(), 0)
	c.Logf("%d requests, %d with the old secret", books.TokenRequests, books.WrongSecrets)
}

func TestTransactSecretIsChangedWithNoStopByLeavingItsSectionOut(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	p := c.provider("transact", sandbox.Transact, sandbox.Options{})
	other := c.strict("books", sandbox.Options{})
	c.start()
	id := p.seed("a", 1)[0]
	token := c.refresh(c.nodes[0], id)
	reload := func(n *rig.Node, state string) {
		c.configure(n)
		c.must(n.Signal(syscall.SIGHUP))
		c.awaitProvider(p.name, state, n)
	}

	c.providers = []*provider{other}
	for _, n := range c.nodes {
		reload(n, "unconfigured")
		equal(c, "the token served meanwhile", c.token(n, id), token)
	}
	p.SetClientSecret("theNewSecret")
	c.providers = []*provider{other, p}
	for _, n := range c.nodes {
		c.wantUnavailable(n, id)
		reload(n, "ok")
		p.wantKept(n, id)
	}
	equal(c, "requests with the old secret", p.Books().WrongSecrets, 0)
}

func TestBrakeCountsRefusalsFromAllNodesAndHoldsThemAll(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.confirmAfter = "8s" // long enough for all the first refusals to come first
	p := c.strict("books", sandbox.Options{})
	c.start()
	p.prove()
	ids := p.seed("a", 12)

	// Each node meets four refusals, and the brake takes ten.
	for _, id := range ids {
		p.Revoke(id)
	}
	c.together(len(ids), func(i int) error {
		_, _, err := c.node(i).Do(c.Context(), http.MethodPost, rig.Path(ids[i])+"/refresh", nil)
		return err
	})
	c.awaitProvider(p.name, "braked", c.nodes...)
	for _, id := range ids {
		c.awaitEvent(c.nodes[0], id, "held")
	}
	c.awaitDelivery(c.nodes[0])
	equal(c, "mails to users under the brake", c.userMail(), 0)

	c.command(c.nodes[1], "resume", p.name)
	c.await("all are mailed", func() bool { return c.userMail() >= len(ids) })
	c.awaitDelivery(c.nodes[2])
	for _, id := range ids {
		equal(c, "mails about "+id, c.mailTo(id), 1)
	}
	equal(c, "alerts", c.alerts("user mail is held"), 1)
	c.Logf("%d refused: 1 alert and no user mail, then %d mails after the resume", len(ids), c.userMail())
}

func TestRateLimitHoldsForTheClusterAsAWhole(t *testing.T) {
	t.Parallel()
	const limit = 5
	c := newCluster(t)
	p := c.strict("books", sandbox.Options{})
	p.settings = "rate_limit = 5"
	c.start()
	p.prove()
	var mu sync.Mutex
	var arrivals []time.Duration
	began := time.Now()
	p.Inject(sandbox.Fault{OnArrival: func(sandbox.TokenRequest) {
		mu.Lock()
		defer mu.Unlock()
		arrivals = append(arrivals, time.Since(began))
	}})

	ids := p.seed("a", 45, due)
	p.awaitRefreshes(ids, 1)

	// A busy machine can delay one request into the next second. It cannot make any request early.
	mu.Lock()
	defer mu.Unlock()
	for i, at := range arrivals {
		if earliest := time.Duration(i) * time.Second / limit; at < earliest {
			c.Fatalf("request %d came after %v, and the limit allows it after %v", i+1, at, earliest)
		}
	}
	c.Logf("limit %d a second: %.2f on average, at most %d in any one second; by node %v",
		limit, float64(len(arrivals)-1)/(arrivals[len(arrivals)-1]-arrivals[0]).Seconds(), p.Books().PeakRate, c.refreshesByNode())
}

func TestControlOnOneNodeServesARefusalOnAnother(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	p := c.strict("books", sandbox.Options{})
	c.start()
	ids := p.seed("a", 2)
	lift := p.Inject(sandbox.Fault{Status: http.StatusBadRequest, Body: `{"error":"invalid_grant"}`})
	for i, id := range ids {
		c.wantUnavailable(c.node(i), id)
	}
	c.awaitProvider(p.name, "braked", c.nodes...)
	c.must(c.nodes[0].Stop())
	p.Revoke(ids[0])
	lift()
	c.await("the other recovers", func() bool { return errOf(c.nodes[2].Refresh(ids[1])) == nil })
	c.awaitStatus(c.nodes[1], ids[0], connection.NeedsReauth)
	c.awaitDelivery(c.nodes[1])
	equal(c, "mails about the revoked one", c.mailTo(ids[0]), 1)
	equal(c, "mails to users", c.userMail(), 1)
	equal(c, "alerts", c.alerts("user mail is held"), 1)
}

func errOf[T any](_ T, err error) error { return err }
