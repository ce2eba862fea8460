package daemon

import (
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestMemoryIsGivenBackOnceAfterEachSpellOfWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// What each interval allocates: a start, a rest, too little work to matter, a catch-up and a rest.
		work := []uint64{9 << 20, 1000, 1000, 2 << 20, 1000, 500 << 20, 500 << 20, 1000, 0}
		began, givenBack := time.Now(), make(chan int, len(work))
		elapsed := func() int { return int(time.Since(began) / restInterval) }
		go whenAtRest(t.Context(), func() (total uint64) {
			for _, bytes := range work[:elapsed()] {
				total += bytes
			}
			return total
		}, func() { givenBack <- elapsed() })
		time.Sleep(time.Duration(len(work)) * restInterval)
		synctest.Wait()

		var got []int
		for len(givenBack) > 0 {
			got = append(got, <-givenBack)
		}
		if want := []int{2, 8}; !slices.Equal(got, want) {
			t.Errorf("memory was given back after intervals %v, want %v", got, want)
		}
	})
}

func TestALargerHeapGetsLessRoomInProportion(t *testing.T) {
	for live, want := range map[uint64]int{0: 400, 4 << 20: 400, 16 << 20: 200, 32 << 20: 100, 8 << 30: 100} {
		if got := gcPercent(live); got != want {
			t.Errorf("with %d MB in use GOGC is %d, want %d", live>>20, got, want)
		}
	}
}

func TestTheCollectorIsAdjustedAfterEveryCollection(t *testing.T) {
	var adjusted atomic.Int32
	afterEachCollection(t.Context(), func() { adjusted.Add(1) })
	for collections := 0; adjusted.Load() < 4; collections++ {
		if collections == 1000 {
			t.Fatalf("%d adjustments in %d collections", adjusted.Load(), collections)
		}
		runtime.GC()
	}
}
