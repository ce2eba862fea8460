package fleet

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A grant is the truth about one connection.
type grant struct {
	id, client string
	serial     int         // of the refresh token that works
	spentAt    []time.Time // by serial
	revokedAt  time.Time   // by its user
	endedAt    time.Time   // by the provider, when a spent token came back
	joinedAt   time.Time
	answers    []answer
}

// An answer is how one refresh was treated.
type answer struct {
	at       time.Time
	kind     answerKind
	incident *incident // that caused it, if any
}

type answerKind int

const (
	worked    answerKind = iota
	lost                 // it worked, and keeper never heard
	refused              // invalid_grant
	complaint            // about the client
	unknown              // a 400 that no rule knows
	throttled
	failed // a 503, or silence with nothing done
)

// provider is a token endpoint that keeps the truth.
type provider struct {
	*story
	mu     sync.Mutex
	grants map[string]*grant

	secret       string // the registered one; empty once it is voided
	wrongSecrets int
	requests     int
}

const latency = 50 * time.Millisecond

func (p *provider) add(id, client string) tokens {
	g := &grant{id: id, client: client, joinedAt: time.Now()}
	p.grants[id] = g
	return g.tokens(p.accessLife)
}

type tokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token,omitempty"`
	Life    int    `json:"expires_in"`
}

func (g *grant) tokens(life time.Duration) tokens {
	return tokens{"access-" + rand.Text(), fmt.Sprintf("%s/%d", g.id, g.serial), int(life.Seconds())}
}

func readToken(token string) (id string, serial int) {
	id, number, _ := strings.Cut(token, "/")
	serial, _ = strconv.Atoi(number)
	return id, serial
}

func (p *provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	client, secret, _ := r.BasicAuth()
	code, token := r.PostFormValue("code"), r.PostFormValue("refresh_token")
	p.mu.Lock()
	a, t := p.decide(client, secret, code, token)
	p.mu.Unlock()
	time.Sleep(latency)
	reply := func(status int, code string) {
		w.WriteHeader(status)
		fmt.Fprintf(w, `{"error":%q}`, code)
	}
	switch silence := a.incident.silence(); {
	case a.kind == worked:
		_ = json.NewEncoder(w).Encode(t)
	case a.kind == refused:
		reply(http.StatusBadRequest, "invalid_grant")
	case a.kind == complaint:
		reply(http.StatusUnauthorized, "unauthorized_client")
	case a.kind == unknown:
		reply(http.StatusBadRequest, "tenant_suspended")
	case a.kind == throttled:
		w.Header().Set("Retry-After", strconv.Itoa(int(a.incident.retryAfter.Seconds())))
		w.WriteHeader(http.StatusTooManyRequests)
	case silence == hang:
		<-r.Context().Done()
	case silence == hangUp:
		panic(http.ErrAbortHandler)
	case a.kind == lost && silence == gatewayError:
		w.WriteHeader(http.StatusGatewayTimeout)
	default:
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}

func (p *provider) decide(client, secret, code, token string) (a answer, t tokens) {
	p.requests++
	a.at = time.Now()
	id, serial := readToken(token)
	g := p.grants[id]
	if g != nil {
		defer func() { g.answers = append(g.answers, a) }()
	}
	now := p.incidentsAt(a.at, cmp.Or(id, code), p.requests)
	meets := func(kinds ...answerKind) bool {
		i := slices.IndexFunc(now, func(in *incident) bool { return slices.Contains(kinds, in.answer) })
		if i >= 0 {
			a.kind, a.incident = now[i].answer, now[i]
		}
		return i >= 0
	}
	switch {
	case meets(failed, throttled):
	case secret != p.secret:
		if a.kind = complaint; p.oneStrike {
			p.secret = ""
		}
		p.wrongSecrets++
	case token == "" && code == "": // any valid client gets a token for itself
		t = tokens{Access: "access-" + rand.Text(), Life: int(p.accessLife.Seconds())}
	case client == wrongClient:
		a.kind = refused
	case g == nil:
		return a, p.add(code, client)
	case client != g.client && p.oneStrike:
		a.kind = refused
	case client != g.client:
		a.kind = complaint
	case meets(refused, complaint, unknown):
	case !p.spend(g, serial, a.at):
		a.kind = refused
	default:
		meets(lost)
		t = g.tokens(p.accessLife)
	}
	return a, t
}

func (p *provider) spend(g *grant, serial int, now time.Time) bool {
	switch {
	case !g.revokedAt.IsZero() || !g.endedAt.IsZero():
		return false
	case serial == g.serial && p.rotates:
		g.serial, g.spentAt = g.serial+1, append(g.spentAt, now)
	case serial == g.serial, serial == g.serial-1 && now.Sub(g.spentAt[serial]) < p.reuseWindow:
	default:
		g.endedAt = now
		return false
	}
	return true
}

func (p *provider) revoke(ids []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range ids {
		if g := p.grants[id]; g.revokedAt.IsZero() {
			g.revokedAt = time.Now()
		}
	}
}

// regenerate registers a new secret if the last was voided, and reports whether it was.
func (p *provider) regenerate(secret string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.secret != "" {
		return false
	}
	p.secret = secret
	return true
}
