package fleet

import (
	"flag"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"strconv"
	"testing"
	"testing/synctest"
)

var (
	seeds = flag.Int("seeds", usualSeeds, "how many stories to play")
	first = flag.Int("first", 1, "the seed of the first")
)

func TestFleetKeepsItsPromisesThroughAnyIncidents(t *testing.T) {
	debug.SetGCPercent(1000) // the heap is tiny, so collections would take a tenth of the time
	for seed := *first; seed < *first+*seeds; seed++ {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				log := io.Discard
				if *seeds == 1 {
					log = t.Output()
				}
				random := rand.New(rand.NewPCG(uint64(seed), 0))
				w := newWorld(t, draw(random), random, log)
				w.play(w.calm().Add(w.tellWithin() + sweep))
				if w.audit().check(); t.Failed() || *seeds == 1 {
					t.Log(w.story)
				}
			})
		})
	}
}
