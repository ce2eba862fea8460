//go:build linux || darwin || freebsd

package importer

import (
	"math"
	"syscall"
)

// free is the bytes left on the spool's disk, or the most there could be if that is unknown.
func (s *spool) free() int64 {
	var disk syscall.Statfs_t
	if syscall.Fstatfs(int(s.file.Fd()), &disk) != nil || disk.Blocks == 0 {
		return math.MaxInt64
	}
	return int64(min(float64(disk.Bavail)*float64(disk.Bsize), 1<<62))
}
