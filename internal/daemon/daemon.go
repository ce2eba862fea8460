package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"keeper/internal/api"
	"keeper/internal/config"
	"keeper/internal/secret"
	"keeper/internal/web"
	"keeper/internal/web/apiserver"
	"keeper/internal/web/pages"
	"keeper/jobs"
	"keeper/store"
)

const (
	// busyWait lets a short command finish with the store.
	busyWait = 2 * time.Second
	// drainLimit outlasts a call that waits for a refresh, and cuts off a backup.
	drainLimit = 30 * time.Second
)

// Daemon is a running keeper.
type Daemon struct {
	Engine *jobs.Engine
	APIKey secret.Value

	log          *slog.Logger
	store        *store.Store
	servers      []*http.Server
	failed       chan error // a listener has stopped by itself
	systemd      *supervisor
	reloader     *reloader
	stopWatchdog context.CancelFunc
}

// Start takes the store and every address, and only then runs the jobs. After an error it holds nothing.
func Start(ctx context.Context, cfg *config.Config, log *slog.Logger) (*Daemon, error) {
	return start(ctx, cfg, log, new(slog.LevelVar))
}

// start is Start for a log whose level a reload sets.
func start(ctx context.Context, cfg *config.Config, log *slog.Logger, level *slog.LevelVar) (*Daemon, error) {
	d, err := open(ctx, cfg, log, level)
	if err != nil {
		return nil, err
	}
	var l listeners
	if d.APIKey, err = apiKey(cfg.Server); err == nil {
		l, err = listen(ctx, cfg)
	}
	if err == nil {
		if err = BecomeOwner(cfg.StateDir); err != nil {
			l.close()
		}
	}
	if err != nil {
		d.Engine.Close()
		return nil, errors.Join(err, d.store.Close())
	}
	d.serve(l.pages, pages.New(d.Engine, log), readLimit)
	d.serve(l.api, web.Private(d.Engine, log, d.APIKey), readLimit)
	d.serve(l.socket, d.reloader.routes(apiserver.Local(d.Engine, log)), 0)
	log.Info("keeper is running", "listen", l.pages.Addr().String(), "api_listen", l.api.Addr().String(),
		"public_url", cfg.PublicURL.String(), "state_dir", cfg.StateDir, "providers", len(cfg.Providers))
	d.Engine.Start()

	d.reloader.allow(true)
	d.systemd.ready(fmt.Sprintf("pages on %s, API on %s", l.pages.Addr(), l.api.Addr()))
	watching, stop := context.WithCancel(context.Background())
	d.stopWatchdog = stop
	go watchClock(watching, wallClock, d.Engine.ClockJumped)
	go d.systemd.watch(watching, watchdogInterval())
	return d, nil
}

// open returns a daemon that has the store, and neither listens nor runs jobs.
func open(ctx context.Context, cfg *config.Config, log *slog.Logger, level *slog.LevelVar) (*Daemon, error) {
	st, err := takeStore(ctx, cfg)
	if err != nil {
		return nil, err
	}
	warn(log, cfg)
	e := jobs.New(cfg, st, log)
	systemd := &supervisor{health: e.Health, log: log, send: notifySystemd}
	r := &reloader{engine: e, log: log, level: level, systemd: systemd}
	r.loaded.Store(&api.Loaded{
		ConfigState: api.ConfigState{Path: cfg.Path, LoadedAt: api.At(time.Now())},
		Digest:      cfg.Digest, Warnings: cfg.Warnings, Credentials: copiedCredentials(),
	})
	return &Daemon{Engine: e, log: log, store: st, failed: make(chan error, 1), stopWatchdog: func() {}, systemd: systemd, reloader: r}, nil
}

func takeStore(ctx context.Context, cfg *config.Config) (*store.Store, error) {
	for until := time.Now().Add(busyWait); ; time.Sleep(50 * time.Millisecond) {
		st, err := OpenStore(ctx, cfg)
		switch {
		case !errors.Is(err, store.ErrBusy):
			return st, err
		case answers(ctx, cfg.StateDir):
			return nil, fmt.Errorf("a daemon is already running: %w; `keeper status` shows it", err)
		case time.Now().After(until):
			return nil, fmt.Errorf("%w; let that command finish, or stop it, and start again", err)
		}
	}
}

func warn(log *slog.Logger, cfg *config.Config) {
	for _, warning := range cfg.Warnings {
		log.Warn(warning)
	}
}

func (d *Daemon) serve(l net.Listener, handler http.Handler, readLimit time.Duration) {
	server := newServer(handler, readLimit, d.log)
	d.servers = append(d.servers, server)
	go func() {
		if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			select {
			case d.failed <- fmt.Errorf("serving on %s: %w", l.Addr(), err):
			default:
			}
		}
	}()
}

// Close starts nothing more, and returns once every answer from a provider has been stored. While
// the store cannot be written, it goes on waiting.
func (d *Daemon) Close() error {
	d.Engine.Stop()
	d.reloader.allow(false)
	defer d.stopWatchdog()
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		d.drain()
		d.Engine.Close()
	}()
	d.systemd.stopping(closed)
	return errors.Join(d.store.Close(), BecomeOwner(d.Engine.Config().StateDir))
}

func (d *Daemon) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), drainLimit)
	defer cancel()
	var wg sync.WaitGroup
	for _, server := range d.servers {
		wg.Go(func() {
			if err := server.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) {
				d.log.Warn("cutting off requests that did not finish in time")
				_ = server.Close()
			}
		})
	}
	wg.Wait()
}
