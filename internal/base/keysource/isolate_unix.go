//go:build unix

package keysource

import (
	"os/exec"
	"syscall"
)

// isolate gives a command a session of its own. It then fails at once if it asks for a password,
// as it would under systemd, and stopping it stops what it has started.
func isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
