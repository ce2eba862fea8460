package task

import (
	"context"
	"time"

	"keeper/jobs/internal/problem"
)

// Now is the time that deadlines are held against. It has no monotonic reading,
// which would not count a suspend.
func Now() time.Time { return time.Now().UTC() }

// After is the time at which a wait ends that begins now. With no wait it is zero, which a worker takes for never.
func After(wait time.Duration) time.Time {
	if wait <= 0 {
		return time.Time{}
	}
	return Now().Add(wait)
}

// Sooner returns the earlier of two times, where zero is never.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Sleep waits for d, unless ctx, which is one of a group's, ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return problem.ErrStopping
	}
}

// GiveWay returns a function for long work to call between its steps. While other work is busy, it waits nine times
// as long as the last step took, and at most a second, so that the long work takes a tenth of the time and still ends.
func GiveWay(ctx context.Context, busy func() bool) func() {
	began := time.Now()
	return func() {
		if busy() {
			_ = Sleep(ctx, min(9*time.Since(began), time.Second)) // the next step finds that ctx has ended
		}
		began = time.Now()
	}
}
