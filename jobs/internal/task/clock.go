package task

import (
	"sync"
	"time"
)

// Clock is how far the wall clock can be trusted. After a large jump it may be wrong, and be about
// to jump back; so for a while nothing is done to a user on its word alone.
type Clock struct {
	mu     sync.Mutex
	offset time.Duration // the sum of the jumps that are still in doubt
	until  time.Time     // has a monotonic reading
}

const (
	largeJump = time.Hour
	// doubtFor is how long after a large jump the clock is taken to be right after all.
	doubtFor = time.Hour
)

// Jumped notes a jump.
func (c *Clock) Jumped(by time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Until(c.until) <= 0 {
		c.offset = 0
	}
	c.offset += by
	if c.offset.Abs() < largeJump {
		c.until = time.Time{}
	} else if by.Abs() >= largeJump {
		c.until = time.Now().Add(doubtFor)
	}
}

// InDoubt is how much longer the clock is in doubt, or zero.
func (c *Clock) InDoubt() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return max(time.Until(c.until), 0)
}
