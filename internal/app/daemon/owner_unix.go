//go:build unix

package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"
)

// BecomeOwner gives what root has made in the state folder to the folder's owner, so that the
// service can open it. For any other user, and for a folder that is root's or missing, it does nothing.
//
// It keeps root's privileges, which reading the credentials and writing a backup need. So call it
// when a command has finished with the folder too: mail and discovery results are written as root.
func BecomeOwner(stateDir string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	info, err := os.Stat(stateDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return nil
	}
	// The owner may be putting links in the folder meanwhile; a Root follows none out of it.
	root, err := os.OpenRoot(stateDir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	err = fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
		case !madeByKeeper(name) && entry.IsDir():
			return fs.SkipDir
		case !madeByKeeper(name):
		case name == socketName && entry.Type() == fs.ModeSocket:
			err = root.Lchown(name, int(owner.Uid), int(owner.Gid))
		case entry.IsDir() || entry.Type().IsRegular():
			err = handOver(root, name, owner)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("giving the files in %s to its owner: %w; run this as that user", stateDir, err)
	}
	return nil
}

// madeByKeeper spares whatever else is in a state folder that is shared with other things.
func madeByKeeper(name string) bool {
	top, _, _ := strings.Cut(name, "/")
	return top == "mail" || top == "discovery" || top == "api.key" || top == alertedName || top == socketName ||
		strings.HasPrefix(top, "keeper.db") || strings.HasPrefix(top, "store.key")
}

// handOver leaves alone a file with a second name, which may be one of root's own from elsewhere.
func handOver(root *os.Root, name string, owner *syscall.Stat_t) error {
	f, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if now := info.Sys().(*syscall.Stat_t); now.Uid != 0 || !info.IsDir() && now.Nlink > 1 {
		return nil
	}
	return f.Chown(int(owner.Uid), int(owner.Gid))
}

// bindPrivately sets the mode that Linux gives a socket's file, so that it is never open to others.
func bindPrivately(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
}
