package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/web"
	"keeper/internal/app/web/apiserver"
	"keeper/internal/app/web/pages"
	"keeper/internal/app/web/probe"
	"keeper/internal/base/secret"
	"keeper/internal/config"
	"keeper/jobs"
	"keeper/store"
)

// busyWait lets a short command finish with the store.
const busyWait = 2 * time.Second

// Daemon is a running keeper.
type Daemon struct {
	Engine *jobs.Engine
	APIKey secret.Value

	log          *slog.Logger
	store        *store.Store
	front        *front
	systemd      *supervisor
	reloader     *reloader
	stopWatchdog context.CancelFunc
}

// Start takes the store and every address, and only then runs the jobs. It waits for a database
// that is down, until ctx ends. After an error it holds nothing.
func Start(ctx context.Context, cfg *config.Config, log *slog.Logger) (*Daemon, error) {
	return start(ctx, cfg, log, new(slog.LevelVar))
}

// start is Start for a log whose level a reload sets.
func start(ctx context.Context, cfg *config.Config, log *slog.Logger, level *slog.LevelVar) (*Daemon, error) {
	l := newFront(log)
	st, err := takeStore(ctx, cfg)
	if errors.Is(err, store.ErrUnavailable) {
		st, err = awaitStore(ctx, cfg, log, l, err)
	}
	if err != nil {
		l.abandon()
		return nil, err
	}
	d := newDaemon(cfg, st, l, log, level)
	if d.APIKey, err = apiKey(cfg.Server); err == nil {
		err = l.bind(ctx, cfg)
	}
	if err != nil {
		l.abandon()
		d.Engine.Close()
		return nil, errors.Join(err, d.store.Close())
	}
	l.answerWith(handlers{
		pages:  probe.Public(d.Engine.Health, cfg.PublicURL.Path, pages.New(d.Engine, log)),
		api:    web.Private(d.Engine, log, d.APIKey),
		socket: d.reloader.routes(apiserver.Local(d.Engine, log)),
	})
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

// newDaemon returns a daemon that has the store, and runs no jobs yet.
func newDaemon(cfg *config.Config, st *store.Store, f *front, log *slog.Logger, level *slog.LevelVar) *Daemon {
	warn(log, cfg)
	e := jobs.New(cfg, st, log)
	systemd := &supervisor{health: e.Health, log: log, send: notifySystemd}
	r := &reloader{engine: e, store: st, log: log, level: level, systemd: systemd}
	r.loaded.Store(&api.Loaded{
		ConfigState: api.ConfigState{Path: cfg.Path, LoadedAt: api.At(time.Now())},
		Digest:      cfg.Digest, Warnings: cfg.Warnings, Credentials: copiedCredentials(),
		Store: api.OpenStore{Place: placeOf(cfg.Store), KeyName: st.KeyName()},
	})
	return &Daemon{Engine: e, log: log, store: st, front: f, stopWatchdog: func() {}, systemd: systemd, reloader: r}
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

// Close starts nothing more, and returns once every answer from a provider has been stored. While
// the store cannot be written, it goes on waiting.
func (d *Daemon) Close() error {
	d.Engine.Stop()
	d.reloader.allow(false)
	defer d.stopWatchdog()
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		d.front.drain()
		d.Engine.Close()
	}()
	d.systemd.stopping(closed)
	return errors.Join(d.store.Close(), BecomeOwner(d.Engine.Config().StateDir))
}
