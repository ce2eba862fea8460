package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

const (
	socketName = "keeper.sock"
	// maxSocketPath is what fits in a socket's address on every system.
	maxSocketPath = 103
)

// DialSocket connects to the daemon that runs on a state folder. If none does, the error is
// fs.ErrNotExist, or syscall.ECONNREFUSED for the socket of one that was killed.
func DialSocket(ctx context.Context, stateDir string) (conn net.Conn, err error) {
	err = atSocket(stateDir, func(address string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
		return err
	})
	return conn, err
}

func answers(ctx context.Context, stateDir string) bool {
	conn, err := DialSocket(ctx, stateDir)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

// atSocket calls use with an address of the socket. One that would be too long goes through the
// open folder, and so is good only during the call.
func atSocket(stateDir string, use func(address string) error) error {
	path := filepath.Join(stateDir, socketName)
	if len(path) <= maxSocketPath {
		return use(path)
	}
	folder, err := os.Open(stateDir)
	if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }()
	short := fmt.Sprintf("/proc/self/fd/%d", folder.Fd())
	if _, err := os.Stat(short); err != nil {
		return fmt.Errorf("%s is too long a path for a socket here; choose a shorter state_dir", path)
	}
	return use(filepath.Join(short, socketName))
}

// socket removes its file by its real path when it closes.
type socket struct {
	*net.UnixListener
	path string
}

func (s socket) Close() error {
	if err := s.UnixListener.Close(); err != nil {
		return err
	}
	return os.Remove(s.path)
}

// listenSocket takes the place of a dead daemon's socket, and never of a live one's.
func listenSocket(ctx context.Context, stateDir string) (net.Listener, error) {
	if answers(ctx, stateDir) {
		return nil, fmt.Errorf("another keeper is running on %s; stop it, or give this one its own state_dir", stateDir)
	}
	s := socket{path: filepath.Join(stateDir, socketName)}
	err := os.Remove(s.path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = atSocket(stateDir, func(address string) error {
			l, err := (&net.ListenConfig{Control: bindPrivately}).Listen(ctx, "unix", address)
			if err != nil {
				return err
			}
			s.UnixListener = l.(*net.UnixListener)
			s.SetUnlinkOnClose(false)
			if err := os.Chmod(s.path, 0o600); err != nil {
				return errors.Join(err, s.Close())
			}
			return nil
		})
	}
	if err != nil {
		return nil, fmt.Errorf("making the control socket: %w; state_dir must be a local folder that this user may write", err)
	}
	return s, nil
}
