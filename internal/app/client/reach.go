package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"keeper/internal/app/daemon"
	"keeper/internal/base/hint"
	"keeper/internal/config"
	"keeper/store"
)

// A Place is where a command looks for keeper.
type Place struct{ ConfigPath, StateDir string }

// BusyPatience is how long to wait for a daemon that is starting, or for another command.
const BusyPatience = 5 * time.Second

var stopSignals = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}

// Reach runs work against the daemon if one answers, and otherwise against a StandIn.
// Until it returns, a signal or a closed pipe ends the work but not the process, which may hold
// the only copy of a rotated token.
func Reach(ctx context.Context, at Place, standIn StandIn, work func(*Client) error) error {
	ctx, stop := signal.NotifyContext(ctx, stopSignals...)
	defer stop()
	pipes := make(chan os.Signal, 1)
	signal.Notify(pipes, syscall.SIGPIPE)
	defer signal.Stop(pipes)

	// A daemon needs no valid file, so it is read only once none has answered.
	loadConfig := sync.OnceValues(func() (*config.Config, error) { return config.Load(at.ConfigPath) })
	giveUp := time.Now().Add(BusyPatience)
	for ctx.Err() == nil {
		c, err := FindDaemon(ctx, at)
		if err != nil {
			return err
		}
		if c != nil {
			defer c.Close()
			return work(c)
		}
		cfg, err := loadConfig()
		if err != nil {
			return err
		}
		err = standIn.Run(ctx, cfg, work)
		if !errors.Is(err, store.ErrBusy) {
			return err
		}
		if time.Now().After(giveUp) {
			return hint.With(err, "no daemon answers in %s, so it is another command, or a daemon that is stopping "+
				"or has another state_dir; try again when it has finished", at.StateDir)
		}
		time.Sleep(50 * time.Millisecond)
	}
	return ErrInterrupted
}

// FindDaemon is DialDaemon, but also finds a daemon that started before state_dir was added to its
// file. A command that missed it would make a second store.
func FindDaemon(ctx context.Context, at Place) (*Client, error) {
	c, err := DialDaemon(ctx, at.StateDir)
	if c != nil || err != nil {
		return c, err
	}
	c, _ = DialDaemon(ctx, config.DefaultStateDir(at.ConfigPath)) // that folder need not be ours
	if c != nil && !c.runsOn(at.ConfigPath) {
		c.Close()
		return nil, nil
	}
	return c, nil
}

// DialDaemon returns nil if no daemon runs.
func DialDaemon(ctx context.Context, stateDir string) (*Client, error) {
	dial := func(ctx context.Context) (net.Conn, error) { return daemon.DialSocket(ctx, stateDir) }
	conn, err := dial(ctx)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, hint.With(fmt.Errorf("this user may not use the state folder %s", stateDir),
			"run the command with sudo, or as the user who owns that folder")
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("reaching the daemon: %w", err)
	}
	c := newClient(ctx, dial)
	c.Daemon = true
	return c, conn.Close()
}
