package daemon

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestStepsOfTheClockAreReportedAndItsDriftIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var offset atomic.Int64
		jumps := make(chan time.Duration, 9)
		go watchClock(t.Context(), func() time.Time { return wallClock().Add(time.Duration(offset.Load())) }, func(by time.Duration) { jumps <- by })
		const step = 200 * 24 * time.Hour
		for _, by := range []time.Duration{0, time.Second, step, -step} {
			offset.Add(int64(by))
			time.Sleep(11 * time.Second)
			synctest.Wait()
		}
		if len(jumps) != 2 || <-jumps != step || <-jumps != -step {
			t.Error("the two steps were not reported, or not alone")
		}
	})
}
