package sandbox

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json/v1"
)

// Fault changes how the token endpoint treats requests. For an outage of the whole host, see Down.
type Fault struct {
	Times   int    // how many requests it applies to; 0 for all until it is lifted
	Account string // if set, it applies only to refreshes of this account

	// Each of these three takes the place of the request, which then has no effect.
	Status int  // answer with this status, Header and Body
	Drop   bool // close the connection
	Hang   bool // say nothing until the client leaves or the fault is lifted, then close

	Header http.Header // added to the answer, also to a real one
	Body   string

	// With these the request takes effect, and a single-use token is spent.
	Delay      time.Duration               // answer this much later
	DropAnswer bool                        // close the connection instead of answering
	Gateway    int                         // answer a success with this status instead, as a failing gateway would
	Edit       func(fields map[string]any) // alter the JSON of a successful answer

	// Hooks run in the request's goroutine. They may block, and may call the Provider's methods.
	OnArrival func(TokenRequest) // before the request takes effect
	OnAnswer  func(TokenRequest) // after that and any delay, before the answer is written
}

// TokenRequest describes a request to a hook.
type TokenRequest struct {
	GrantType string
	Account   string // of the refresh token, if the simulator issued it
}

type activeFault struct {
	Fault
	used   int
	lifted chan struct{}
}

// noFault is the ordinary treatment.
var noFault = &activeFault{}

// Inject adds a fault, and returns the function that lifts it. A request meets one fault at most:
// the oldest that applies to it. Faults with Times set therefore play in turn.
func (p *Provider) Inject(f Fault) (lift func()) {
	active := &activeFault{Fault: f, lifted: make(chan struct{})}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults = append(p.faults, active)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.removeFault(active)
		select {
		case <-active.lifted:
		default:
			close(active.lifted)
		}
	}
}

// takeFault and removeFault need p.mu.
func (p *Provider) takeFault(account string) *activeFault {
	for _, f := range p.faults {
		if f.Account == "" || f.Account == account {
			if f.used++; f.used == f.Times {
				p.removeFault(f)
			}
			return f
		}
	}
	return noFault
}

func (p *Provider) removeFault(f *activeFault) {
	p.faults = slices.DeleteFunc(p.faults, func(other *activeFault) bool { return other == f })
}

// play calls act as the fault allows. It returns nil if the connection is to be dropped.
func (f *activeFault) play(ctx context.Context, req TokenRequest, latency time.Duration, act func() *answer) *answer {
	if f.OnArrival != nil {
		f.OnArrival(req)
	}
	var a *answer
	switch {
	case f.Hang:
		select {
		case <-ctx.Done():
		case <-f.lifted:
		}
		return nil
	case f.Drop:
		return nil
	case f.Status != 0 || f.Body != "":
		a = &answer{status: cmp.Or(f.Status, http.StatusOK), body: []byte(f.Body)}
	default:
		a = f.edited(act())
	}
	if delay := latency + f.Delay; delay > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(delay):
		}
	}
	if f.OnAnswer != nil {
		f.OnAnswer(req)
	}
	if f.DropAnswer {
		return nil
	}
	if f.Gateway != 0 && a.status == http.StatusOK {
		a = &answer{status: f.Gateway}
	}
	a.header = f.Header
	return a
}

func (f *activeFault) edited(a *answer) *answer {
	var fields map[string]any
	if f.Edit == nil || a.status != http.StatusOK || json.Unmarshal(a.body, &fields) != nil {
		return a
	}
	f.Edit(fields)
	return jsonAnswer(a.status, fields)
}

// answer is an HTTP response that has not been written yet.
type answer struct {
	status int
	header http.Header
	body   []byte
}

func jsonAnswer(status int, body any) *answer {
	return &answer{status: status, body: must(json.Marshal(body))}
}

func (a *answer) write(w http.ResponseWriter) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	if len(a.body) > 0 && a.body[0] == '{' {
		h.Set("Content-Type", "application/json")
	}
	for name, values := range a.header {
		h[http.CanonicalHeaderKey(name)] = values
	}
	w.WriteHeader(a.status)
	_, _ = w.Write(a.body) // a client that has left is no fault of ours
}
