//go:build unix

package files

import (
	"os"
	"path/filepath"
	"syscall"
)

// CopyOwner gives a file that root made to the owner of like, or else of its folder,
// so that the daemon can read what `sudo keeper` leaves behind.
func CopyOwner(path, like string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(like)
	if err != nil {
		info, err = os.Stat(filepath.Dir(like))
		if err != nil {
			return err
		}
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return nil
	}
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}
