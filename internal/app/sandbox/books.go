package sandbox

import "time"

// Books is what a simulator has seen since it started.
type Books struct {
	TokenRequests int // all that reached the token endpoint, whatever came of them
	Exchanges     int // grants given for a code or a password
	Refreshes     int // refreshes carried out, even if the answer was then lost
	Revocations   int // accepted calls to the revocation endpoint
	RateLimited   int // token requests over the rate limit
	TooEarly      int // renewals of an Instagram token that was not yet a day old
	Misdirected   int // codes and tokens of one shop that came to another's host

	Replays        int // refresh tokens presented after they were spent
	RefusedReplays int // those of them that no reuse window or old pair excused

	WrongSecrets int  // requests with a wrong or voided client secret
	SecretVoided bool // Transact has voided the current secret

	InFlight        int // token requests now waiting for their answer
	PeakConcurrency int // the most that InFlight has been
	PeakRate        int // the most token requests in any one second
}

// Account is what a simulator knows of one account. One never seen has the zero value.
type Account struct {
	Grants    int // how many it has been given
	Refreshes int // over all of them
	Replays   int // likewise

	// The rest describes its newest grant.
	Alive         bool
	GrantedAt     time.Time
	LastUsedAt    time.Time // its last refresh, or else GrantedAt
	EndsAt        time.Time // when it died, or will if left alone; zero for never
	Why           Ending    // why it died; empty while it is alive
	Scope, Source string    // as granted; Trans.eu's `source`, as sent
}

// Books returns the simulator's totals.
func (p *Provider) Books() Books {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.books
}

// Account returns the books of one account.
func (p *Provider) Account(name string) Account {
	p.mu.Lock()
	defer p.mu.Unlock()
	a := p.accounts[name]
	if a == nil {
		return Account{}
	}
	g := a.grants[len(a.grants)-1]
	book := Account{
		Grants: len(a.grants), Refreshes: a.refreshes, Replays: a.replays,
		Alive: p.alive(g, time.Now()), GrantedAt: g.createdAt, LastUsedAt: g.usedAt, Scope: g.scope, Source: a.source,
	}
	if book.EndsAt, book.Why = p.deadline(g); book.Alive {
		book.Why = ""
	}
	return book
}

// lastSecond holds the times of the events of the last second, oldest first.
type lastSecond []time.Time

func (s *lastSecond) count(now time.Time) int {
	for len(*s) > 0 && now.Sub((*s)[0]) >= time.Second {
		*s = (*s)[1:]
	}
	return len(*s)
}

func (s *lastSecond) add(now time.Time) { *s = append(*s, now) }
