package refresh

import (
	"math"
	"sync/atomic"
	"time"

	"keeper/jobs/internal/limiter"
)

// courtesy limits how many of the sweeps' refreshes are in one commit while applications are
// calling. A caller who needs a refresh waits for two commits, and large ones take long.
type courtesy struct {
	limiter.Semaphore
	busy     int
	calledAt atomic.Int64 // in Unix seconds
}

func (c *courtesy) called() {
	if now := time.Now().Unix(); c.calledAt.Load() != now {
		c.calledAt.Store(now)
	}
}

func (c *courtesy) share() int {
	if idle := time.Now().Unix() - c.calledAt.Load(); idle == 0 || idle == 1 {
		return c.busy
	}
	return math.MaxInt
}
