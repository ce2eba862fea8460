//go:build linux

package machine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	qemu = "qemu-system-x86_64"
	// image is where `make machine` has build-guest put the guest.
	image = "../../bin/guest"
	// kernelOptions has norandmaps so that QEMU translates each library once, and not once a process.
	// The second line spares it the clearing of memory and the self-tests, which are slow to emulate.
	kernelOptions = "root=/dev/vda rw console=ttyS0 loglevel=5 panic=1 no_timer_check mitigations=off norandmaps " +
		"init_on_alloc=0 transparent_hugepage=never cryptomgr.notests"
	// patience bounds every wait. It is for an emulated processor on a busy host.
	patience = 8 * time.Minute
)

// guest is a virtual machine, and a root shell in it.
type guest struct {
	folder   string            // has its disks, and what its console showed
	forwards map[string]string // from an address in the guest to one on the host
	process  *exec.Cmd
	ssh      *ssh.Client
}

// newGuest makes a machine that is switched off.
func newGuest(t *testing.T) *guest {
	_, noQEMU := exec.LookPath(qemu)
	_, noImage := os.Stat(image + "/disk")
	if err := errors.Join(noQEMU, noImage); err != nil {
		giveUp := t.Skipf
		if os.Getenv("CI") != "" {
			giveUp = t.Fatalf
		}
		giveUp("%v\nas root on Debian, run .ci/setup and then `make machine`", err)
	}
	g := &guest{folder: t.TempDir(), forwards: map[string]string{}}
	onHost(t, ".", "cp --sparse=always "+image+"/disk "+g.folder)
	onHost(t, g.folder, "truncate --size 256M parcel")
	t.Cleanup(g.cutPower)
	return g
}

// boot returns once systemd has started every service.
func (g *guest) boot() error {
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	ours, theirs := os.NewFile(uintptr(ends[0]), "port"), os.NewFile(uintptr(ends[1]), "port")
	defer ours.Close()
	console := filepath.Join(g.folder, "console")
	// The host caches the disk, so a kill loses exactly what the guest's kernel had not yet written.
	g.process = exec.Command(qemu, "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot", "-accel", "tcg", "-smp", "1", "-m", "1024",
		"-kernel", image+"/kernel", "-initrd", image+"/initrd", "-append", kernelOptions,
		"-drive", "if=virtio,format=raw,cache=unsafe,file="+filepath.Join(g.folder, "disk"),
		"-drive", "if=virtio,format=raw,readonly=on,file="+filepath.Join(g.folder, "parcel"),
		"-device", "virtio-rng", "-serial", "file:"+console,
		"-device", "virtio-serial", "-chardev", "socket,id=test,fd=3", "-device", "virtserialport,chardev=test,name=test")
	g.process.Stderr, g.process.ExtraFiles = os.Stderr, []*os.File{theirs}
	g.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := errors.Join(g.process.Start(), theirs.Close()); err != nil {
		return err
	}
	port, err := net.FileConn(ours)
	if err != nil {
		return err
	}
	defer time.AfterFunc(patience, func() { port.Close() }).Stop()
	conn, channels, requests, err := ssh.NewClientConn(port, "guest", &ssh.ClientConfig{
		User: "root", HostKeyCallback: ssh.InsecureIgnoreHostKey(),
		Config: ssh.Config{Ciphers: []string{ssh.CipherChaCha20Poly1305}}, // the cheapest to emulate
	})
	if err != nil {
		shown, _ := os.ReadFile(console)
		return fmt.Errorf("the guest did not come up: %w; its console ends:\n%s", err, shown[max(0, len(shown)-4000):])
	}
	g.ssh = ssh.NewClient(conn, channels, requests)
	go keepAwake(g.ssh)
	for inside, outside := range g.forwards {
		err = errors.Join(err, g.forward(inside, outside))
	}
	return err
}

// keepAwake sends a request each second until the connection ends. On a serial port with no
// other traffic, a lone packet can lie unread.
func keepAwake(client *ssh.Client) {
	for range time.Tick(time.Second) {
		if _, _, err := client.SendRequest("keepalive@openssh.com", false, nil); err != nil {
			return
		}
	}
}

func (g *guest) cutPower() {
	if g.process != nil && g.process.Process != nil {
		_ = g.process.Process.Kill()
		_ = g.process.Wait()
	}
	if g.ssh != nil {
		g.ssh.Close()
	}
	g.process, g.ssh = nil, nil
}

// forward passes connections to an address in the guest on to one on the host, after a later boot too.
func (g *guest) forward(inside, outside string) error {
	g.forwards[inside] = outside
	l, err := g.ssh.Listen("tcp", inside)
	if err != nil {
		return err
	}
	go func() {
		for {
			from, err := l.Accept()
			if err != nil {
				return
			}
			go relay(from, outside)
		}
	}()
	return nil
}

func relay(from net.Conn, address string) {
	defer from.Close()
	to, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		defer to.Close()
		_, _ = io.Copy(to, from)
	}()
	_, _ = io.Copy(from, to)
}

// dial connects to a port on the guest's loopback interface.
func (g *guest) dial(ctx context.Context, port string) (net.Conn, error) {
	return g.ssh.DialContext(ctx, "tcp", net.JoinHostPort("127.0.0.1", port))
}

// shell runs a script that stops at its first failure, and returns all that it printed.
func (g *guest) shell(script string, input []byte) (string, error) {
	client := g.ssh
	if client == nil {
		return "", errors.New("the guest is switched off")
	}
	defer time.AfterFunc(patience, func() { client.Close() }).Stop()
	session, err := client.NewSession()
	if err != nil {
		return "", err
	}
	defer session.Close()
	session.Stdin = bytes.NewReader(input)
	out, err := session.Output("set -e; exec 2>&1\n" + script)
	return strings.TrimSpace(string(out)), err
}

// write keeps the owner and mode of a file that exists, as an editor would.
func (g *guest) write(file string, data []byte) error {
	if out, err := g.shell(fmt.Sprintf("mkdir -p %s; cat >%s", path.Dir(file), file), data); err != nil {
		return fmt.Errorf("writing %s: %w: %s", file, err, out)
	}
	return nil
}

// unpack replaces a folder with the contents of a tar archive. That goes by a second disk, since SSH's cipher is slow to emulate.
func (g *guest) unpack(folder string, archive []byte) error {
	parcel, err := os.OpenFile(filepath.Join(g.folder, "parcel"), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = parcel.Write(archive)
	if err := errors.Join(err, parcel.Close()); err != nil {
		return err
	}
	const script = "rm -rf %[1]s; mkdir %[1]s; blockdev --flushbufs /dev/vdb; tar -x -b 2048 -f /dev/vdb -C %[1]s"
	if out, err := g.shell(fmt.Sprintf(script, folder), nil); err != nil {
		return fmt.Errorf("unpacking into %s: %w: %s", folder, err, out)
	}
	return nil
}

// onHost runs a script outside the guest, and returns its standard output.
func onHost(t *testing.T, folder, script string) []byte {
	t.Helper()
	var said bytes.Buffer
	cmd := exec.Command("bash", "-eo", "pipefail", "-c", script)
	cmd.Dir, cmd.Stderr = folder, &said
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", script, err, out, &said)
	}
	return out
}
