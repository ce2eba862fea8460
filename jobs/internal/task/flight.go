package task

import (
	"context"
	"sync"

	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
)

// Flights runs at most one task at a time for each key: a single flight.
type Flights struct {
	group *Group

	mu      sync.Mutex
	flights map[string]*Flight
}

// A Flight is one such task. It belongs to no caller, and so outlives any that leave.
type Flight struct {
	Urgency *limiter.Urgency // of its waits, for whoever joins it to raise; nil if it has none
	Done    chan struct{}
	Err     error // set before Done is closed
}

// NewFlights returns a set of flights whose tasks belong to the group.
func (g *Group) NewFlights() *Flights { return &Flights{group: g, flights: map[string]*Flight{}} }

// Start runs task as the flight for key. If there is one already, it returns that instead.
func (s *Flights) Start(key string, urgency *limiter.Urgency, task func() error) (f *Flight, started bool) {
	f, ours := s.claim(key, urgency)
	if !ours {
		return f, false
	}
	started = s.group.Go(func() {
		defer s.end(key, f)
		f.Err = task()
	})
	if !started {
		f.Err = problem.ErrStopping
		s.end(key, f)
	}
	return f, started
}

// Alone runs task as a flight of its own, after any other for key. If ctx ends, a task
// that has started goes on without its caller.
func (s *Flights) Alone(ctx context.Context, key string, task func() error) error {
	for {
		f, started := s.Start(key, nil, task)
		select {
		case <-f.Done:
		case <-ctx.Done():
			return problem.ErrSlow
		}
		if started {
			return f.Err
		}
		if s.group.Running.Err() != nil {
			return problem.ErrStopping
		}
	}
}

// IfIdle runs task in the caller's goroutine as the flight for key, unless there is one already.
func (s *Flights) IfIdle(key string, task func()) {
	if f, ours := s.claim(key, nil); ours {
		defer s.end(key, f)
		task()
		f.Err = nil
	}
}

// Any reports whether a flight is under way.
func (s *Flights) Any() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.flights) > 0
}

func (s *Flights) claim(key string, urgency *limiter.Urgency) (f *Flight, ours bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.flights[key]; f != nil {
		return f, false
	}
	f = &Flight{Urgency: urgency, Done: make(chan struct{}), Err: problem.ErrInternal} // which stands if its task panics
	s.flights[key] = f
	return f, true
}

func (s *Flights) end(key string, f *Flight) {
	s.mu.Lock()
	delete(s.flights, key)
	s.mu.Unlock()
	close(f.Done)
}
