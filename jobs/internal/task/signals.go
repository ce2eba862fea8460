package task

import (
	"iter"
	"sync"

	"keeper/jobs/internal/signal"
)

// A mailbox is the signals that have yet to be routed. The group's mutex guards it.
type mailbox struct {
	arrived  *sync.Cond
	waiting  []signal.Signal // oldest first
	has      map[signal.Signal]bool
	unrouted int // those that are waiting, and the one that is being routed
}

// Post sends a signal to whoever ranges over Signals. It never waits.
func (g *Group) Post(s signal.Signal) {
	g.mu.Lock()
	defer g.mu.Unlock()
	box := &g.mailbox
	if box.has[s] || g.Running.Err() != nil {
		return
	}
	box.waiting = append(box.waiting, s)
	box.has[s] = true
	box.unrouted++
	box.arrived.Signal()
}

// Signals yields what is posted, in order, until Stop. It is for one goroutine.
func (g *Group) Signals() iter.Seq[signal.Signal] {
	return func(route func(signal.Signal) bool) {
		for s := g.nextSignal(); s != nil; s = g.nextSignal() {
			more := route(s)
			g.routed()
			if !more {
				return
			}
		}
	}
}

// nextSignal waits for a signal. It returns nil after Stop.
func (g *Group) nextSignal() signal.Signal {
	g.mu.Lock()
	defer g.mu.Unlock()
	box := &g.mailbox
	for g.Running.Err() == nil {
		if len(box.waiting) > 0 {
			s := box.waiting[0]
			box.waiting = box.waiting[1:]
			delete(box.has, s)
			return s
		}
		box.arrived.Wait()
	}
	return nil
}

func (g *Group) routed() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.mailbox.unrouted--
	if g.mailbox.unrouted == 0 {
		g.quiet.Broadcast()
	}
}
