//go:build !unix

package daemon

import "math"

// descriptorLimit is as good as none here.
func descriptorLimit() int { return math.MaxInt32 }
