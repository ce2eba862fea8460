// Package timescale lets a build for tests shorten keeper's fixed leases and time-outs, all by one factor,
// so that a test of the real process need not sit them out:
//
//	go build -ldflags '-X keeper/internal/base/timescale.divisor=5' ./cmd/keeper
package timescale

import (
	"strconv"
	"time"
)

var divisor = "1"

// Of returns d as this build has it.
func Of(d time.Duration) time.Duration {
	by, err := strconv.Atoi(divisor)
	if err != nil || by < 1 {
		panic("timescale.divisor must be a whole number of 1 or more, not " + divisor)
	}
	return d / time.Duration(by)
}
