//go:build !linux && !darwin && !freebsd

package importer

import "math"

// free is unknown here, so only a write that fails shows a full disk.
func (*spool) free() int64 { return math.MaxInt64 }
