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
	Settling  Priority = iota // this process has just missed an answer, and a reuse window is closing
	Unsettled                 // any other open question: an outcome that a crash left unheard, or a refusal to confirm
	SigningIn                 // a person is waiting, with a code that will soon expire
	Awaited                   // an application is waiting
	Scheduled
	priorities
)

// A Semaphore lets the most urgent waiter in first. Its size can change.
type Semaphore struct {
	Size func() int

	mu      sync.Mutex
	inside  int
	waiting [priorities][]chan struct{}
}

// One is the Size of a semaphore that serves as a lock.
func One() int { return 1 }

// Enter waits for a place, unless ctx ends first.
func (s *Semaphore) Enter(ctx context.Context, p Priority) error {
	if ctx.Err() != nil {
		return problem.ErrStopping
	}
	ready := make(chan struct{})
	s.mu.Lock()
	s.waiting[p] = append(s.waiting[p], ready)
	s.admit()
	s.mu.Unlock()
	select {
	case <-ready:
		return nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.waiting[p], ready); i >= 0 {
		s.waiting[p] = slices.Delete(s.waiting[p], i, i+1)
	} else {
		s.inside--
	}
	return problem.ErrStopping
}

// Leave gives up a place.
func (s *Semaphore) Leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inside--
	s.admit()
}

func (s *Semaphore) admit() {
	size := s.Size()
	for p := range s.waiting {
		for s.inside < size && len(s.waiting[p]) > 0 {
			close(s.waiting[p][0])
			s.waiting[p] = s.waiting[p][1:]
			s.inside++
		}
	}
}
