package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/daemon"
	"keeper/internal/app/web/apiserver"
	"keeper/internal/config"
	"keeper/jobs"
	"keeper/store"
)

// A purpose is what a command does with the store, which matters when no daemon runs.
type purpose int

const (
	surveying purpose = iota // it changes nothing, and a missing store is as good as an empty one
	reading                  // it changes nothing, and needs a store
	acting                   // it needs a store, and may refresh or queue mail
	creating                 // as acting, but it makes the store if there is none
)

// busyPatience is how long to wait for a daemon that is starting, or for another command.
const busyPatience = 5 * time.Second

var stopSignals = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}

// reach runs work against the daemon if one answers, and otherwise against an engine of its own.
// Until it returns, a signal or a closed pipe ends the work but not the process, which may hold
// the only copy of a rotated token.
func (a *app) reach(cmd *cobra.Command, why purpose, work func(*client) error) error {
	path, stateDir, err := a.locate()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), stopSignals...)
	defer stop()
	pipes := make(chan os.Signal, 1)
	signal.Notify(pipes, syscall.SIGPIPE)
	defer signal.Stop(pipes)

	loadConfig := sync.OnceValues(func() (*config.Config, error) { return config.Load(path) })
	for giveUp := time.Now().Add(busyPatience); ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if c, err := findDaemon(ctx, path, stateDir); err != nil {
			return err
		} else if c != nil {
			defer c.http.CloseIdleConnections()
			a.noteDrift(cmd, c, path)
			return work(c)
		}
		cfg, err := loadConfig()
		if err != nil {
			return err
		}
		if err = standIn(ctx, cmd, cfg, why, work); !errors.Is(err, store.ErrBusy) {
			return err
		} else if time.Now().After(giveUp) {
			return withHint(err, "no daemon answers in %s, so it is another command, or a daemon that is stopping or has another state_dir; try again when it has finished", stateDir)
		}
	}
	return errInterrupted
}

// locate finds the configuration file and its state folder, even if the file has mistakes.
func (a *app) locate() (path, stateDir string, err error) {
	if path, err = a.configPath(); err == nil {
		stateDir, err = config.Locate(path)
	}
	return path, stateDir, err
}

// findDaemon is dialDaemon, but also finds a daemon that started before state_dir was added to its
// file. A command that missed it would make a second store.
func findDaemon(ctx context.Context, path, stateDir string) (*client, error) {
	if c, err := dialDaemon(ctx, stateDir); c != nil || err != nil {
		return c, err
	}
	c, _ := dialDaemon(ctx, config.DefaultStateDir(path)) // that folder need not be ours
	if c != nil {
		if loaded, err := get[api.Loaded](c, "/v1/config"); err != nil || !sameFile(path, loaded.Path) {
			c.http.CloseIdleConnections()
			c = nil
		}
	}
	return c, nil
}

// dialDaemon returns nil if no daemon runs.
func dialDaemon(ctx context.Context, stateDir string) (*client, error) {
	dial := func(ctx context.Context) (net.Conn, error) { return daemon.DialSocket(ctx, stateDir) }
	conn, err := dial(ctx)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, withHint(fmt.Errorf("this user may not use the state folder %s", stateDir), "run the command with sudo, or as the user who owns that folder")
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("reaching the daemon: %w", err)
	}
	c := newClient(ctx, dial)
	c.daemon = true
	return c, conn.Close()
}

// neverMade reports whether there has never been a store file. One that has gone missing leaves
// text in its lock file, and the store has more to say of that.
func neverMade(o store.Options) bool {
	if _, err := os.Lstat(o.Path); o.Path == "" || !errors.Is(err, fs.ErrNotExist) {
		return false
	}
	lock, err := os.Stat(o.Path + ".lock")
	return err != nil || lock.Size() == 0
}

func errNoStore(path string) error {
	return withHint(fmt.Errorf("there is no store at %s", path), "`keeper connect`, `keeper import` or `keeper run` makes one; if you expected one, check --config")
}

// standIn does the daemon's part for one command.
func standIn(ctx context.Context, cmd *cobra.Command, cfg *config.Config, why purpose, work func(*client) error) (err error) {
	var st *store.Store
	absent := ""
	switch {
	case why == creating || !neverMade(cfg.Store):
		st, err = daemon.OpenStore(ctx, cfg)
	case why == surveying:
		var scratch string
		if scratch, err = os.MkdirTemp("", "keeper-"); err != nil {
			return fmt.Errorf("the temporary folder cannot be written (%w); set TMPDIR to one that can", err)
		}
		defer func() { _ = os.RemoveAll(scratch) }()
		absent = cfg.Store.Path
		st, err = store.Open(ctx, store.Options{
			Path: filepath.Join(scratch, "empty.db"), KeyFile: filepath.Join(scratch, "key"), GenerateKey: true, NoSync: true})
	default:
		err = errNoStore(cfg.Store.Path)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, st.Close(), daemon.BecomeOwner(cfg.StateDir)) }()

	log := warningsTo(cmd)
	e := jobs.New(cfg, st, log)
	pipes := newPipeListener()
	server := &http.Server{Handler: apiserver.Local(e, log), ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(pipes) }()
	c := newClient(ctx, pipes.dial)
	c.absent = absent
	defer func() { _ = server.Close() }()
	defer finish(ctx, cmd, e, why >= acting)
	return work(c)
}

// finish sees through what the command began. After one interrupt it still retries a refresh whose
// answer was lost, since a reuse window does not wait; a second leaves that to the daemon.
func finish(ctx context.Context, cmd *cobra.Command, e *jobs.Engine, flush bool) {
	if flush {
		again, stop := signal.NotifyContext(context.WithoutCancel(ctx), stopSignals...)
		defer stop()
		if ctx.Err() != nil {
			note(cmd, "Waiting for any answer that a provider still owes, so that no token is lost.")
		}
		e.Flush(again)
	}
	e.Close()
}

func warningsTo(cmd *cobra.Command) *slog.Logger {
	untimed := func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return attr
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn, ReplaceAttr: untimed}))
}

// pipeListener connects a client to a server in the same process, with no address that others could reach.
type pipeListener struct {
	conns  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func newPipeListener() *pipeListener {
	l := &pipeListener{conns: make(chan net.Conn)}
	l.closed, l.close = context.WithCancel(context.Background())
	return l
}

func (l *pipeListener) dial(context.Context) (net.Conn, error) {
	ours, theirs := net.Pipe()
	select {
	case l.conns <- theirs:
		return ours, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.close()
	return nil
}

func (l *pipeListener) Addr() net.Addr { return &net.UnixAddr{Net: "pipe"} }

// onConnection makes the RunE of a command whose argument is a connection's id.
func (a *app) onConnection(why purpose, work func(cmd *cobra.Command, c *client, id string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		return a.reach(cmd, why, func(c *client) error { return explain(args[0], work(cmd, c, args[0])) })
	}
}

// noteAbsence says why a survey is empty, if that is for want of a store.
func (c *client) noteAbsence(cmd *cobra.Command) {
	if c.absent != "" {
		note(cmd, "There is no store at %s yet.", c.absent)
	}
}
