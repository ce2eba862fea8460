package postgres

import (
	"sync"
	"time"
)

const (
	// lanes is how many groups of one kind are out at once. With few, calls gather while those are away.
	lanes = 2
	// lanePatience is how long a group may hold up those behind it, as when it waits for a lock or a distant standby.
	lanePatience = 25 * time.Millisecond
)

// A gatherer lets calls that arrive together share a round trip. A call joins only a group that has yet to
// leave, so it sees all that was committed before it was made. One that finds a lane free leaves at once.
type gatherer[Call any] struct {
	choose func(waiting []Call) (group, rest []Call) // takes at least one
	run    func(group []Call)

	mu      sync.Mutex
	waiting []Call
	busy    int // lanes
}

func (g *gatherer[Call]) add(call Call) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waiting = append(g.waiting, call)
	if g.busy < lanes {
		g.busy++
		go g.serve()
	}
}

// serve holds a lane until no call is waiting, or a slow group has to hand it on.
func (g *gatherer[Call]) serve() {
	for group := g.next(); group != nil; group = g.next() {
		successor := time.AfterFunc(lanePatience, g.serve)
		g.run(group)
		if !successor.Stop() {
			return
		}
	}
}

// eachAlone runs again the calls of a group that has failed for the sake of one, so that it fails, or waits, alone.
func eachAlone[Call any](group []Call, run func([]Call)) {
	var all sync.WaitGroup
	for _, call := range group {
		all.Go(func() { run([]Call{call}) })
	}
	all.Wait()
}

func (g *gatherer[Call]) next() (group []Call) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.waiting) == 0 {
		g.waiting = nil
		g.busy--
		return nil
	}
	group, g.waiting = g.choose(g.waiting)
	return group
}
