//go:build unix

package bolt

import (
	"errors"
	"math/bits"
	"os"
	"syscall"

	"keeper/store/internal/kv"
)

// mapHeadroom is address space, not memory: 16 GB where there is that much. While the file grows
// within it, a long reader such as a backup stalls no commit.
const mapHeadroom = (bits.UintSize / 64) << 34

func lockFile(f *os.File) error {
	err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return kv.ErrBusy
	}
	return err
}

// unlockFile closes a file and drops its lock, which a mapping or a child process would otherwise keep.
func unlockFile(f *os.File) {
	_ = syscall.Flock(int(f.Fd()), syscall.LOCK_UN)
	_ = f.Close()
}
