package refresh

import (
	"math"
	"sync/atomic"
	"time"

	"keeper/jobs/internal/limiter"
)

// background limits how many of the sweeps' refreshes are in one commit while applications are
// calling. A caller who needs a refresh waits for two commits, and large ones take long.
type background struct {
	*limiter.Semaphore
	whileCalled int          // the limit
	calledAt    atomic.Int64 // in Unix seconds
}

func newBackground(whileCalled int) *background {
	b := &background{whileCalled: whileCalled}
	b.Semaphore = limiter.New(b.share)
	return b
}

func (b *background) called() {
	if now := time.Now().Unix(); b.calledAt.Load() != now {
		b.calledAt.Store(now)
	}
}

func (b *background) share() int {
	if idle := time.Now().Unix() - b.calledAt.Load(); idle == 0 || idle == 1 {
		return b.whileCalled
	}
	return math.MaxInt
}
