//go:build unix

// Package rig runs the real keeper binary, for the tests and the benchmark that need a process.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"keeper/internal/testing/ports"
)

// APIKey is the key of every node.
const APIKey = "rig-api-key-0123456789abcdefghijklmnop"

// Node is one keeper: a folder, two addresses that outlast restarts, and at times a process.
type Node struct {
	Binary, Dir       string
	Listen, APIListen string
	PublicURL         string   // by default, http:// and Listen
	Env               []string // added to the environment

	process *os.Process
	ended   chan struct{}
	exit    error
}

// NewNode prepares a node in dir. Its state folder is dir/state.
func NewNode(binary, dir string) (*Node, error) {
	n := &Node{Binary: binary, Dir: dir}
	for _, address := range []*string{&n.Listen, &n.APIListen} {
		var err error
		*address, err = ports.Reserve()
		if err != nil {
			return nil, err
		}
	}
	n.PublicURL = "http://" + n.Listen
	return n, os.MkdirAll(dir, 0o700)
}

// ConfigPath is the node's keeper.toml.
func (n *Node) ConfigPath() string { return filepath.Join(n.Dir, "keeper.toml") }

// Configure writes keeper.toml: the top-level keys and [server], then the given sections.
func (n *Node) Configure(sections ...string) error {
	head := fmt.Sprintf("app_name = 'Acme Planning'\npublic_url = %q\nstate_dir = 'state'\n[server]\nlisten = %q\napi_listen = %q\napi_key = %q\n",
		n.PublicURL, n.Listen, n.APIListen, APIKey)
	return os.WriteFile(n.ConfigPath(), []byte(head+strings.Join(sections, "\n")+"\n"), 0o600)
}

// Command prepares `keeper ARGS` for this node.
func (n *Node) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(n.Binary, append(args, "--config", n.ConfigPath())...)
	cmd.Dir, cmd.Env = n.Dir, append(append(os.Environ(), "GORACE=halt_on_error=1 atexit_sleep_ms=0"), n.Env...)
	return cmd
}

// Run runs `keeper ARGS` and returns its standard output. An error holds its standard error.
func (n *Node) Run(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := n.Command(args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("keeper %s: %w: %s", strings.Join(args, " "), err, &stderr)
	}
	return string(out), err
}

func (n *Node) logPath() string { return filepath.Join(n.Dir, "keeper.log") }

// Log is all that the node's daemons have logged.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.logPath()) // there is none before the first start
	return string(text)
}

// Start starts the daemon, and returns once its API answers.
func (n *Node) Start() error {
	log, err := os.OpenFile(n.logPath(), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := n.Command("run")
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	n.process, n.ended = cmd.Process, ended
	go func() {
		n.exit = cmd.Wait()
		close(ended)
	}()
	err = Await(time.Minute, func() error {
		if !n.Running() {
			return nil
		}
		_, _, err := n.Do(context.Background(), "GET", "/healthz", nil)
		return err
	})
	if err == nil && !n.Running() {
		text := n.Log()
		err = fmt.Errorf("keeper ended at once: %s", text[max(0, len(text)-2000):])
	}
	return err
}

// Running reports whether the daemon's process exists.
func (n *Node) Running() bool {
	select {
	case <-n.ended:
		return false
	default:
		return n.process != nil
	}
}

// PID is the daemon's process id.
func (n *Node) PID() int { return n.process.Pid }

// Signal sends the daemon a signal.
func (n *Node) Signal(s syscall.Signal) error { return n.process.Signal(s) }

// Stop sends SIGTERM, and returns how the daemon exited.
func (n *Node) Stop() error {
	if n.Running() {
		_ = n.Signal(syscall.SIGTERM) // it may just have ended, which exit shows
	}
	select {
	case <-n.ended:
		return n.exit
	case <-time.After(time.Minute):
		n.Kill()
		return errors.New("keeper had not stopped a minute after SIGTERM")
	}
}

// Kill is kill -9, and waits. It does nothing to a node that is not running.
func (n *Node) Kill() {
	if n.Running() {
		_ = n.process.Kill() // it may just have ended
		<-n.ended
	}
}

// Await polls until check returns nil, and otherwise returns its last error.
func Await(limit time.Duration, check func() error) error {
	for until, wait := time.Now().Add(limit), time.Millisecond; ; wait = min(2*wait, 100*time.Millisecond) {
		if err := check(); err == nil {
			return nil
		} else if time.Now().After(until) {
			return fmt.Errorf("after %v: %w", limit, err)
		}
		time.Sleep(wait)
	}
}
