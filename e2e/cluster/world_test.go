//go:build unix

package cluster

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

// A provider is a simulator in a cluster's configuration. A connection's id is also its account there.
type provider struct {
	*sandbox.Provider
	c              *cluster
	name, settings string
}

func (c *cluster) provider(name string, kind sandbox.Kind, o sandbox.Options) *provider {
	c.Helper()
	o.RedirectURI = c.nodes[0].PublicURL + "/callback/" + name
	sim, err := sandbox.Start(kind, o)
	c.must(err)
	c.Cleanup(sim.Close)
	p := &provider{Provider: sim, c: c, name: name}
	c.providers = append(c.providers, p)
	return p
}

// strict adds a provider that rotates at every refresh, and ends a grant whose spent token comes again.
func (c *cluster) strict(name string, o sandbox.Options) *provider {
	o.EndOnReuse = true
	return c.provider(name, sandbox.OAuth2, o)
}

// seed imports n grants through the first node, each as edits leave it.
func (p *provider) seed(prefix string, n int, edits ...func(*api.Fields)) (ids []string) {
	p.c.Helper()
	var batch api.ImportRequest
	for i := range n {
		row := rig.Seeded(p.Provider, p.name, fmt.Sprintf("%s-%02d", prefix, i))
		for _, edit := range edits {
			edit(&row)
		}
		ids, batch.Connections = append(ids, row.ID), append(batch.Connections, row)
	}
	_, err := rig.Call[api.ImportReply](p.c.nodes[0], http.MethodPost, "/v1/import", &batch)
	p.c.must(err)
	return ids
}

// due leaves out the access token, so that every node's next sweep wants the connection.
func due(f *api.Fields) { f.AccessToken, f.AccessExpiresAt = "", api.Time{} }

// prove gets the lone first try over with, so that requests may overlap.
func (p *provider) prove() {
	p.c.Helper()
	p.c.refresh(p.c.nodes[0], p.seed(p.name+"-first", 1)[0])
}

func (p *provider) awaitRefreshes(ids []string, each int) {
	p.c.Helper()
	for _, id := range ids {
		p.c.await(fmt.Sprintf("%s has had %d refreshes", id, each), func() bool { return p.Account(id).Refreshes >= each })
	}
}

// wantKept shows that keeper holds each grant's newest refresh token, by having n spend it.
func (p *provider) wantKept(n *rig.Node, ids ...string) {
	p.c.Helper()
	for _, id := range ids {
		before := p.Account(id).Refreshes
		p.c.await(id+" is refreshed again", func() bool {
			p.c.refresh(n, id) // this may join one that the provider had already counted
			return p.Account(id).Refreshes > before
		})
		if a := p.Account(id); !a.Alive {
			p.c.Fatalf("the grant of %s has ended: %s", id, a.Why)
		}
	}
}

// A stage is where in the provider a request is held.
type stage int

const (
	unspent stage = iota // it has arrived, and never takes effect
	spent                // the token is rotated, and the answer is not yet written
)

// hold has n start a refresh of each connection, and returns once the provider holds them all.
func (p *provider) hold(n *rig.Node, at stage, ids ...string) (answer func()) {
	p.c.Helper()
	var held atomic.Int64
	released := make(chan struct{})
	answer = sync.OnceFunc(func() { close(released) })
	p.c.Cleanup(answer)
	wait := func(sandbox.TokenRequest) {
		held.Add(1)
		<-released
	}
	for _, id := range ids {
		fault := sandbox.Fault{Times: 1, Account: id, OnAnswer: wait}
		if at == unspent {
			fault = sandbox.Fault{Times: 1, Account: id, OnArrival: wait, Drop: true}
		}
		p.Inject(fault)
		go func() { _, _ = n.Refresh(id) }() // the books say what came of it
	}
	p.c.await("the provider holds the requests", func() bool { return int(held.Load()) == len(ids) })
	return answer
}

// traffic is what an application met.
type traffic struct{ served, retried, unserved int }

// use runs an application that reads tokens and now and then forces a refresh. Like a load balancer,
// it turns to the next node when one does not serve it. A token that does not work fails the test.
func (p *provider) use(ids []string) (stop func() traffic) {
	var total traffic
	var stopping atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		for i := 0; !stopping.Load(); i++ {
			failures := 0
			for failures < len(p.c.nodes) && !p.ask(p.c.node(i+failures), ids[i%len(ids)], i%7 == 0) {
				failures++
			}
			if failures == len(p.c.nodes) {
				total.unserved++
			} else {
				total.served, total.retried = total.served+1, total.retried+min(failures, 1)
			}
			time.Sleep(40 * time.Millisecond)
		}
	})
	stop = func() traffic {
		stopping.Store(true)
		wg.Wait()
		return total
	}
	p.c.Cleanup(func() { stop() })
	return stop
}

func (p *provider) ask(n *rig.Node, id string, force bool) (served bool) {
	call := n.Token
	if force {
		call = n.Refresh
	}
	token, err := call(id)
	if code := api.ProblemIn(err).Code; code != "" && code != api.Unavailable {
		p.c.Errorf("the token of %s: %v", id, err)
	}
	if err == nil && !p.AccessValid(token.AccessToken) && time.Until(token.ExpiresAt.Time) > time.Second {
		p.c.Errorf("the provider does not accept the token served for %s", id)
	}
	return err == nil
}

// A receiver counts webhooks by their type and the connection that they are about.
type receiver struct {
	section string

	mu    sync.Mutex
	heard map[[2]string]int
}

func newReceiver(t *testing.T) *receiver {
	r := &receiver{heard: map[[2]string]int{}}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
		var event struct {
			Type string
			Data struct{ ID string }
		}
		if json.NewDecoder(req.Body).Decode(&event) != nil {
			return // its sender was killed
		}
		r.mu.Lock()
		r.heard[[2]string{event.Type, event.Data.ID}]++
		r.mu.Unlock()
		time.Sleep(50 * time.Millisecond) // time for another node to send it too
	}))
	t.Cleanup(server.Close)
	r.section = fmt.Sprintf("[[webhooks]]\nurl = %q\nsecret = 'whsec_%s'", server.URL, randomKey())
	return r
}

func (r *receiver) count(kind, id string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.heard[[2]string{kind, id}]
}
