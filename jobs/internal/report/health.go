package report

import (
	"errors"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/base/spillfile"
)

// stallAfter is how long a sweep may show no progress. Every wait in one is far shorter.
const stallAfter = 2 * time.Minute

// Health is whether this process can do its job.
type Health struct {
	Problems []string // none when it can
	// Held counts providers' answers that exist only in memory, because neither the store nor the
	// state folder can be written. Ending the process while it is above zero can lose grants.
	Held int
	// Saved counts those that wait in the state folder for the store to take them.
	Saved int
	// Stuck means that a restart would help, and lose nothing: sweeps have stopped, the store is
	// not the cause, and no answer waits for it.
	Stuck bool
}

// Health answers from memory, so it does not hang with the store.
func (r *Reporter) Health() Health {
	unstored := r.records.Unstored()
	h := Health{Held: unstored.InMemory, Saved: unstored.Saved}
	if err := r.records.Problem(); errors.Is(err, spillfile.ErrUnreadable) {
		h.Problems = append(h.Problems, err.Error())
	} else if err != nil {
		h.Problems = append(h.Problems, "the store cannot be written: "+err.Error())
	} else if r.storeWatch.RunningFor() > stallAfter {
		h.Problems = append(h.Problems, "the store does not answer")
	}
	// A store that hangs stalls a sweep a little before it stalls its watch, and a little after.
	if len(h.Problems) > 0 || r.storeWatch.RunningFor() > stallAfter/4 {
		r.storeDoubted.Store(new(time.Now()))
	}
	doubted := r.storeDoubted.Load()
	storeAnswers := doubted == nil || time.Since(*doubted) > stallAfter
	s := r.settings.Load()
	if last := r.lastSweep.Load(); last != nil && time.Since(*last) > 2*s.SweepGap+stallAfter {
		h.Problems = append(h.Problems, "no sweep has started for "+duration.Words(time.Since(*last)))
		h.Stuck = true
	}
	for name, p := range s.Providers {
		limit := stallAfter
		if rate := p.RateLimit(); rate > 0 {
			limit += time.Duration(float64(p.Concurrency()) / rate * float64(time.Second))
		}
		if stuck := r.refresher.StuckFor(name); stuck > limit {
			h.Problems = append(h.Problems, "the sweep of provider "+name+" has been stalled for "+duration.Words(stuck))
			h.Stuck = h.Stuck || storeAnswers
		}
	}
	h.Stuck = h.Stuck && h.Held+h.Saved == 0
	return h
}
