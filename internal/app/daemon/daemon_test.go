//go:build unix

package daemon

import (
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/config"
	"keeper/internal/rules/access"
)

func TestCloseWaitsForAFullDiskAndLosesNoToken(t *testing.T) {
	s := newSite(t, baseConfig)
	provider := s.provider()
	var full atomic.Bool
	provider.Inject(sandbox.Fault{Times: 1, OnAnswer: func(sandbox.TokenRequest) { full.Store(true) }})
	cfg, err := config.Load(s.path)
	check(t, err)
	cfg.Store.BeforeCommit = func() error {
		if full.Load() {
			return syscall.ENOSPC
		}
		return nil
	}
	check(t, os.MkdirAll(filepath.Join(cfg.StateDir, "answers.0"), 0o700)) // so the state folder fails too
	log := new(transcript)
	d, err := Start(t.Context(), cfg, slog.New(slog.NewTextHandler(log, nil)))
	check(t, err)
	s.put(provider.Seed("acme").RefreshToken)
	log.await(t, "cannot write to the store")

	closed := make(chan error)
	go func() { closed <- d.Close() }()
	log.await(t, "not stopping yet.*held=1")
	full.Store(false)
	check(t, <-closed)

	st, err := OpenStore(t.Context(), cfg)
	check(t, err)
	defer st.Close()
	c, err := st.Get(access.AsKeeper(t.Context()), "acme")
	if check(t, err); !provider.RefreshValid(c.Grant.RefreshToken.Reveal()) {
		t.Error("the stored token is the spent one")
	}
}
