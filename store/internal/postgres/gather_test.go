package postgres

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keeper/store/internal/check"
)

// gathering adds the calls 0 to n-1, a microsecond apart, and returns the groups and when the last was done.
func gathering(n int, takes func(group []int) time.Duration) (groups [][]int, done time.Duration) {
	var mu sync.Mutex
	began := time.Now()
	g := gatherer[int]{
		choose: func(waiting []int) (group, rest []int) { return waiting, nil },
		run: func(group []int) {
			mu.Lock()
			groups = append(groups, group)
			mu.Unlock()
			time.Sleep(takes(group))
			mu.Lock()
			defer mu.Unlock()
			if group[len(group)-1] == n-1 {
				done = time.Since(began)
			}
		},
	}
	for call := range n {
		g.add(call)
		time.Sleep(time.Microsecond)
	}
	time.Sleep(2 * time.Hour)
	synctest.Wait()
	return groups, done
}

func TestCallsLeaveAtOnceWhileALaneIsFreeAndThenGather(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		groups, done := gathering(6, func([]int) time.Duration { return time.Millisecond })
		check.Same(t, "groups", groups, [][]int{{0}, {1}, {2, 3, 4, 5}})
		check.Same(t, "done", done, 2*time.Millisecond)
	})
}

func TestGroupsThatHangHoldUpTheRestOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		groups, done := gathering(4, func(group []int) time.Duration {
			if group[0] < lanes {
				return time.Hour
			}
			return 0
		})
		check.Same(t, "groups", groups, [][]int{{0}, {1}, {2, 3}})
		check.Same(t, "done", done, lanePatience)
	})
}
