package daemon

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pelletier/go-toml/v2"

	"keeper/internal/app/api"
	"keeper/internal/base/textfile"
	"keeper/internal/config"
	"keeper/jobs"
	"keeper/store"
)

// reloader puts the configuration file in force, and remembers how that last went.
type reloader struct {
	engine  *jobs.Engine
	store   *store.Store
	log     *slog.Logger
	level   *slog.LevelVar
	systemd *supervisor
	loaded  atomic.Pointer[api.Loaded]

	mu      sync.Mutex // held through a reload
	allowed bool       // only between the start and the stop
	handed  handed
}

var errNotRunning = errors.New("the daemon is starting or stopping, and reads the file at each start; try again once it runs")

// allow waits for a reload that is under way.
func (r *reloader) allow(allowed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.allowed = allowed
}

// reload takes as much of the file as it can without a restart, or none of it if it has a mistake.
func (r *reloader) reload() error { return r.reloadWith(nil) }

// reloadWith is reload, with the API keys' credentials if a command has handed them over.
func (r *reloader) reloadWith(keys handed) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.allowed {
		return errNotRunning
	}
	r.systemd.reloading()
	loaded, now := *r.loaded.Load(), api.At(time.Now())
	if keys == nil {
		keys = r.handed
	}
	next, waiting, err := reread(r.engine.Config(), r.store, config.WithKeyCredentials(keys))
	if err != nil {
		loaded.FailedReload = &api.FailedReload{At: now, Problems: strings.Split(err.Error(), "\n")}
		r.loaded.Store(&loaded)
		for _, problem := range loaded.FailedReload.Problems {
			r.log.Error("not reloaded; the running configuration stays", "problem", problem)
		}
		r.systemd.reloaded("not reloaded: " + err.Error())
		return err
	}
	r.level.Set(next.Log.Level)
	warn(r.log, next)
	r.engine.Reload(next)
	loaded.ConfigState = api.ConfigState{Path: next.Path, LoadedAt: now, NeedsRestart: waiting}
	loaded.Digest, loaded.Warnings = next.Digest, next.Warnings
	r.handed, loaded.Credentials = keys, keys.addTo(loaded.Credentials)
	r.loaded.Store(&loaded)
	note := ""
	if len(waiting) > 0 {
		keys := strings.Join(waiting, ", ")
		r.log.Warn("these keep their running values until a restart", "keys", keys)
		note = "a restart is needed for " + keys
	}
	r.log.Info("reloaded", "providers", len(next.Providers), "api_keys", len(next.APIKeys.Keys()))
	r.systemd.reloaded(note)
	return nil
}

// reread loads the running configuration's file. It names the changes that need a restart, and undoes them.
func reread(running *config.Config, st *store.Store, opts ...config.Option) (next *config.Config, waiting []string, err error) {
	if next, err = config.Load(running.Path, opts...); err != nil {
		return nil, nil, err
	}
	note := func(key string, changed bool) {
		if changed {
			waiting = append(waiting, key)
		}
	}
	note("state_dir", next.StateDir != running.StateDir)
	note("public_url", next.PublicURL.String() != running.PublicURL.String())
	if len(waiting) > 0 {
		for _, p := range next.Providers {
			p.Close()
		}
		if next, err = loadInPlaceOf(running, opts); err != nil {
			return nil, nil, err
		}
	}
	was, is := running.Server, next.Server
	note("server.listen", is.Listen != was.Listen)
	note("server.api_listen", is.APIListen != was.APIListen)
	note("server.api_key", is.APIKey != was.APIKey)
	note("store.path", next.Store.Path != running.Store.Path)
	note("store.key_file", next.Store.KeyFile != running.Store.KeyFile)
	if was, is := running.Store.KeySource, next.Store.KeySource; !reflect.DeepEqual(was, is) {
		waiting = append(waiting, cmp.Or(is, was).String())
	}
	url, err := redirect(st, running, next)
	if err != nil {
		return nil, nil, err
	}
	note("store.postgres_url", next.Store.PostgresURL != url)
	note("log.format", next.Log.Format != running.Log.Format)
	next.Server, next.Store, next.Log.Format = running.Server, running.Store, running.Log.Format
	next.Store.PostgresURL = url
	return next, waiting, nil
}

// loadInPlaceOf loads the file with the running state_dir and public_url. They cannot be put back
// afterwards, since the mailer and the providers' redirect URIs are built from them.
func loadInPlaceOf(running *config.Config, opts []config.Option) (*config.Config, error) {
	written, err := os.ReadFile(running.Path)
	if err != nil {
		return nil, err
	}
	text, _, err := textfile.Decode(written)
	if err != nil {
		return nil, err
	}
	file := map[string]any{}
	if err := toml.Unmarshal([]byte(text), &file); err != nil {
		return nil, err
	}
	file["state_dir"], file["public_url"] = running.StateDir, running.PublicURL.String()
	data, err := toml.Marshal(file)
	if err != nil {
		return nil, err
	}
	next, err := config.Parse(data, running.Path, opts...)
	if err != nil {
		return nil, err
	}
	next.Digest = config.Digest(written)
	return next, nil
}
