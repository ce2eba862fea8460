package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// The daemon is at rest when it allocates less than restingBytes in a restInterval.
	restInterval = 10 * time.Second
	restingBytes = 1 << 20
	// worthReturning is how much it must have allocated since it last gave memory back.
	worthReturning = 4 << 20
	// garbageRoom is how much garbage may pile up between collections, within the limits of gcPercent.
	garbageRoom = 32 << 20
)

// manageMemory sets how the whole process collects its garbage, until ctx ends. The room that this takes under load is given back at rest.
func manageMemory(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		afterEachCollection(ctx, func() { debug.SetGCPercent(gcPercent(runtimeBytes("/gc/heap/live:bytes"))) })
	}
	go whenAtRest(ctx, func() uint64 { return runtimeBytes("/gc/heap/allocs:bytes") }, debug.FreeOSMemory)
}

// gcPercent is GOGC for a heap with so much in use. The records are in the store, so the heap is mostly small, and
// Go's default of 100 would collect it very often. A long backlog makes it large, and five times that is a waste.
func gcPercent(live uint64) int {
	return int(min(max(100*garbageRoom/max(live, 1), 100), 400))
}

// afterEachCollection calls adjust now, and after each garbage collection until ctx ends.
func afterEachCollection(ctx context.Context, adjust func()) {
	if ctx.Err() == nil {
		adjust()
		runtime.AddCleanup(new(*byte), func(adjust func()) { afterEachCollection(ctx, adjust) }, adjust)
	}
}

// whenAtRest calls giveBack once after each spell of work. allocated is a running total.
func whenAtRest(ctx context.Context, allocated func() uint64, giveBack func()) {
	var seen, returned uint64
	for tick := time.Tick(restInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		total := allocated()
		if total-seen < restingBytes && total-returned >= worthReturning {
			giveBack()
			returned = total
		}
		seen = total
	}
}

func runtimeBytes(metric string) uint64 {
	sample := []metrics.Sample{{Name: metric}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
