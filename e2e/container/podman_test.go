//go:build linux

package container

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

const (
	archive = "../../dist/keeper-image.tar"
	image   = "keeper:latest"
	name    = "keeper" // of the container
)

// host is a Podman with storage of its own, which has loaded the image. Its container shares the
// machine's network, and so reaches the simulators on loopback.
type host struct {
	*rig.Scene
	storage string
}

// newHost is not for parallel tests: all Podmans on a machine share one table of locks, and two that create it at once collide.
func newHost(t *testing.T) *host {
	if _, err := exec.LookPath("podman"); (err != nil || os.Geteuid() != 0) && os.Getenv("CI") != "true" {
		t.Skip("this needs root, Podman and runc")
	}
	storage, err := os.MkdirTemp("", "podman") // Podman refuses a path as long as t.TempDir's
	h := &host{rig.NewScene(t, sandbox.InboxOptions{}), storage}
	h.OK(err)
	t.Cleanup(func() {
		if t.Failed() {
			log, _ := h.try("", "logs", "--tail=30", name)
			t.Logf("the container's log ends:\n%s", log)
		}
		h.podman("rm", "--force", "--ignore", "--time=0", name)
		h.OK(os.RemoveAll(storage))
	})
	h.podman("load", "--input", archive)
	return h
}

func (h *host) try(input string, args ...string) (output string, err error) {
	cmd := exec.Command("podman", slices.Concat([]string{
		"--root", filepath.Join(h.storage, "root"), "--runroot", filepath.Join(h.storage, "run"), "--tmpdir", filepath.Join(h.storage, "tmp"),
		"--storage-driver=vfs", "--cgroup-manager=cgroupfs", "--events-backend=none", "--runtime=runc",
	}, args)...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("podman %s: %w: %s", strings.Join(args, " "), err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func (h *host) podman(args ...string) string {
	h.T.Helper()
	out, err := h.try("", args...)
	h.OK(err)
	return out
}

// start makes a new container in the place of any earlier one, which must have ended.
func (h *host) start(options []string) {
	h.T.Helper()
	h.podman("rm", "--ignore", name)
	h.podman(slices.Concat([]string{
		"run", "--detach", "--name", name, "--pull=never", "--network=host", "--read-only-tmpfs=false",
		"--ulimit=nofile=4096", "--ulimit=nproc=4096", // Podman's defaults are above some machines' hard limits
	}, options, []string{image})...)
}

// keeper runs a command inside the container.
func (h *host) keeper(args ...string) string {
	h.T.Helper()
	return h.podman(append([]string{"exec", name, "keeper"}, args...)...)
}

func (h *host) inspect(field string) string {
	h.T.Helper()
	return h.podman("container", "inspect", "--format", "{{"+field+"}}", name)
}

func (h *host) logs(text string) {
	h.T.Helper()
	h.Until("the log to say "+text, func() error { return rig.Want(strings.Contains(h.podman("logs", name), text), "it does not") })
}

func (h *host) want(got string, parts ...string) {
	h.T.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			h.T.Errorf("no %q in:\n%s", part, got)
		}
	}
}
