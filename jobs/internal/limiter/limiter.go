// Package limiter owns waiting in order of urgency for one of a limited number of places.
package limiter

import (
	"context"
	"slices"
	"sync"

	"keeper/jobs/internal/problem"
)

// Priority orders the requests that wait for one provider.
type Priority int

// The priorities, most urgent first.
const (
	Settling   Priority = iota // an answer was lost, and a reuse window is closing
	SigningIn                  // a person is waiting, with a code that will soon expire
	Awaited                    // an application is waiting
	Background                 // nobody is: sweeps, rechecks, probes and revocations
	priorities
)

// backgroundShare: while Background waits, it gets at least one place in so many, so that no stream of callers starves it.
const backgroundShare = 10

// Urgency is the priority of one request, which rises if someone more urgent comes to wait for it.
type Urgency struct {
	mu       sync.Mutex
	priority Priority
	raised   chan struct{} // closed at the next rise
}

// At returns an urgency that starts at p.
func At(p Priority) *Urgency { return &Urgency{priority: p, raised: make(chan struct{})} }

// Raise makes the request at least as urgent as p, also where it is waiting now.
func (u *Urgency) Raise(p Priority) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if p < u.priority {
		close(u.raised)
		u.raised = make(chan struct{})
		u.priority = p
	}
}

func (u *Urgency) now() (Priority, <-chan struct{}) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.priority, u.raised
}

// A Semaphore lets the most urgent waiter in first.
type Semaphore struct {
	size func() int

	mu      sync.Mutex
	inside  int
	waiting [priorities][]chan struct{}
	passed  int // how many have been let in ahead of Background since it last had a place
}

// New returns a semaphore that asks for its size whenever someone comes or goes, since a reload may change it.
func New(size func() int) *Semaphore { return &Semaphore{size: size} }

// NewLock returns a semaphore with one place.
func NewLock() *Semaphore { return New(func() int { return 1 }) }

// Enter waits for a place, unless ctx ends first.
func (s *Semaphore) Enter(ctx context.Context, u *Urgency) error {
	for ctx.Err() == nil {
		p, raised := u.now()
		ready := make(chan struct{})
		s.mu.Lock()
		s.waiting[p] = append(s.waiting[p], ready)
		s.admit()
		s.mu.Unlock()
		select {
		case <-ready:
			return nil
		case <-raised:
		case <-ctx.Done():
		}
		if !s.withdraw(p, ready) {
			return nil
		}
	}
	return problem.ErrStopping
}

// withdraw takes a waiter out of line, unless it has just been let in.
func (s *Semaphore) withdraw(p Priority, ready chan struct{}) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.waiting[p], ready)
	if i >= 0 {
		s.waiting[p] = slices.Delete(s.waiting[p], i, i+1)
	}
	return i >= 0
}

// Leave gives up a place.
func (s *Semaphore) Leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inside--
	s.admit()
}

func (s *Semaphore) admit() {
	for size := s.size(); s.inside < size; s.inside++ {
		p, found := s.next()
		if !found {
			return
		}
		close(s.waiting[p][0])
		s.waiting[p] = s.waiting[p][1:]
		if p == Background {
			s.passed = 0
		} else if len(s.waiting[Background]) > 0 {
			s.passed++
		}
	}
}

// next says whose turn it is. Nothing goes before Settling.
func (s *Semaphore) next() (Priority, bool) {
	order := [...]Priority{Settling, SigningIn, Awaited, Background}
	if s.passed >= backgroundShare-1 {
		order = [...]Priority{Settling, Background, SigningIn, Awaited}
	}
	for _, p := range order {
		if len(s.waiting[p]) > 0 {
			return p, true
		}
	}
	return 0, false
}
