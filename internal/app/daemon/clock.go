package daemon

import (
	"context"
	"time"
)

// watchClock calls jumped whenever the wall clock has moved by more than the time that has passed.
// Timers follow the time that passes, and cron the wall clock, so neither would notice.
func watchClock(ctx context.Context, wall func() time.Time, jumped func(by time.Duration)) {
	const least = 5 * time.Second
	ticker := time.NewTicker(2 * time.Second)
	defer ticker.Stop()
	for last, lastWall := time.Now(), wall(); ; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		now, nowWall := time.Now(), wall()
		if by := nowWall.Sub(lastWall) - now.Sub(last); by.Abs() >= least {
			jumped(by)
		}
		last, lastWall = now, nowWall
	}
}

// wallClock has no monotonic reading.
func wallClock() time.Time { return time.Now().Round(0) }
