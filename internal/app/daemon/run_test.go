//go:build unix

package daemon

import (
	"errors"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"keeper/internal/app/sandbox"
)

func TestStartsPrivatelyAndKeepsItsAPIKey(t *testing.T) {
	s := newSite(t, baseConfig+`log.format = "json"`)
	s.start().stop()
	key, err := os.ReadFile(filepath.Join(s.state, "api.key"))
	check(t, err)

	p := s.start()
	p.systemd.await(t, `(?s)WATCHDOG=1.*WATCHDOG=1`)
	api := p.log.await(t, `"api_listen":"(127.0.0.1:[1-9]\d+)"`)
	for name, want := range map[string]fs.FileMode{".": 0o700, "api.key": 0o600, socketName: 0o600} {
		info, err := os.Stat(filepath.Join(s.state, name))
		if check(t, err); info.Mode().Perm() != want {
			t.Errorf("%s has mode %v, want %v", name, info.Mode().Perm(), want)
		}
	}
	for given, want := range map[string]int{strings.TrimSpace(string(key)): 200, "wrong": 401, strings.Repeat("x", 100<<10): 431} {
		request, err := http.NewRequest(http.MethodGet, "http://"+api+"/v1/providers", nil)
		check(t, err)
		request.Header.Set("Authorization", "Bearer "+given)
		reply, err := http.DefaultClient.Do(request)
		check(t, err)
		if reply.Body.Close(); reply.StatusCode != want {
			t.Errorf("a key of %d bytes gave %d, want %d", len(given), reply.StatusCode, want)
		}
	}
	p.stop()
	p.systemd.await(t, "STOPPING=1")
	if _, err := os.Stat(filepath.Join(s.state, socketName)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left: %v", err)
	}
}

func TestWrongConfigurationMakesNothing(t *testing.T) {
	s := newSite(t, baseConfig+`log.verbose = "debug"`)
	wantText(t, s.refusal(), "keeper.toml:7", "verbose")
	if _, err := os.Stat(s.state); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the state folder: %v", err)
	}
}

func TestEmptyAPIKeyFileIsRefused(t *testing.T) {
	s := newSite(t, baseConfig)
	check(t, os.Mkdir(s.state, 0o700))
	check(t, os.WriteFile(filepath.Join(s.state, "api.key"), []byte("\n"), 0o600))
	wantText(t, s.refusal(), "api.key", "delete the file")
}

func TestSecondDaemonLeavesTheFirstAlone(t *testing.T) {
	s := newSite(t, baseConfig)
	s.start()
	wantText(t, s.refusal(), "already running", "keeper.db")
	wantText(t, s.refusal("once"), "already running")
	s.write(baseConfig + `store.path = "another.db"`)
	wantText(t, s.refusal(), "its own state_dir")
	if status, text := s.call(http.MethodGet, "/healthz", ""); status != http.StatusOK {
		t.Errorf("the first answers %d %s", status, text)
	}
}

func TestRestartsAfterAKillInAStateFolderWithALongPath(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("this needs /proc")
	}
	long := strings.Repeat("long", 40)
	s := newSite(t, strings.Replace(baseConfig, `"state"`, `"state`+long+`"`, 1))
	s.state += long
	p := s.start()
	p.signal(syscall.SIGKILL)
	_ = p.Wait()
	if _, err := DialSocket(t.Context(), s.state); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("the dead socket gives %v", err)
	}
	s.start()
	if status, text := s.call(http.MethodGet, "/healthz", ""); status != http.StatusOK {
		t.Errorf("the second answers %d %s", status, text)
	}
}

func TestTakenPortNamesItsKeyAndNoJobRunsUntilOnce(t *testing.T) {
	s := newSite(t, baseConfig)
	provider := s.provider()
	s.write(strings.Replace(baseConfig, "@every 1s", "@yearly", 1) + provider.Section("example"))
	p := s.start()
	s.put(provider.Seed("acme").RefreshToken)
	p.stop()

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer taken.Close()
	s.write(strings.Replace(baseConfig, `api_listen = "127.0.0.1:0`, `api_listen = "`+taken.Addr().String(), 1) + provider.Section("example"))
	wantText(t, s.refusal(), "server.api_listen", taken.Addr().String())
	if n := provider.Books().TokenRequests; n != 0 {
		t.Errorf("a daemon that could not start sent %d requests", n)
	}

	once := s.prepare("once")
	check(t, once.Start())
	once.awaitExit()
	if n := provider.Books().Refreshes; n != 1 {
		t.Errorf("running once made %d refreshes:\n%s", n, once.log)
	}
}

func TestTwoSignalsDoNotCutOffARefresh(t *testing.T) {
	s := newSite(t, baseConfig)
	provider := s.provider()
	rotated, release := make(chan struct{}), make(chan struct{})
	provider.Inject(sandbox.Fault{Times: 1, OnAnswer: func(sandbox.TokenRequest) {
		close(rotated)
		select {
		case <-release:
		case <-t.Context().Done():
		}
	}})
	p := s.start()
	s.put(provider.Seed("acme").RefreshToken)
	<-rotated
	p.signal(syscall.SIGTERM)
	p.systemd.await(t, "STOPPING=1")
	p.signal(syscall.SIGINT)
	p.log.await(t, "only SIGKILL")
	close(release)
	p.awaitExit()

	s.start()
	status, text := s.call(http.MethodPost, "/v1/connections/acme/refresh", "")
	if books := provider.Books(); status != http.StatusOK || books.Replays > 0 {
		t.Errorf("after the restart a refresh gives %d %s, and the provider saw %+v", status, text, books)
	}
}

func TestOutlivesItsLogReader(t *testing.T) {
	p := newSite(t, baseConfig).prepare()
	reader, writer, err := os.Pipe()
	check(t, err)
	defer writer.Close()
	check(t, reader.Close())
	p.Stderr = writer
	p.begin().stop()
}

func TestReloadTakesAGoodFileAndKeepsTheRunningOneOtherwise(t *testing.T) {
	s := newSite(t, baseConfig)
	p := s.start()
	provider := s.provider()
	p.signal(syscall.SIGHUP)
	p.systemd.await(t, `(?s)RELOADING=1.*READY=1`)
	_, providers := s.call(http.MethodGet, "/v1/providers", "")
	wantText(t, providers, "https://connect.example.com/callback/example")

	s.write(baseConfig + `log.verbose = "debug"`)
	p.signal(syscall.SIGHUP)
	p.log.await(t, `not reloaded.*keeper.toml:7`)
	p.systemd.await(t, `READY=1\nSTATUS=not reloaded.*verbose`)
	_, providers = s.call(http.MethodGet, "/v1/providers", "")
	wantText(t, providers, "https://connect.example.com/callback/example")

	moved := strings.NewReplacer("connect.example", "elsewhere.example", `"state"`, `"moved"`, `api_listen = "127.0.0.1:0`, `api_listen = "127.0.0.1:1`)
	s.write(moved.Replace(baseConfig) + provider.Section("renamed"))
	p.signal(syscall.SIGHUP)
	if keys := p.systemd.await(t, `a restart is needed for (.*) \|`); keys != "state_dir, public_url, server.api_listen" {
		t.Errorf("a restart is said to be needed for %s", keys)
	}
	_, status := s.call(http.MethodGet, "/v1/status", "")
	wantText(t, status, "https://connect.example.com/callback/renamed", filepath.Join(s.state, "mail"))
}

func TestRootHandsOverKeepersFilesAndNoOthers(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	const service = 54321
	state, elsewhere := t.TempDir(), t.TempDir()
	check(t, os.Mkdir(filepath.Join(state, "mail"), 0o700))
	owners := map[string]uint32{
		state + "/mail/1.eml": service, state + "/api.key": service,
		state + "/notes": 0, elsewhere + "/linked": 0, elsewhere + "/named-twice": 0,
	}
	for path := range owners {
		check(t, os.WriteFile(path, nil, 0o600))
	}
	owners[state+"/mail"] = service
	check(t, os.Symlink(elsewhere+"/linked", state+"/store.key"))
	check(t, os.Link(elsewhere+"/named-twice", state+"/mail/2.eml"))
	check(t, os.Chown(state, service, service))

	check(t, BecomeOwner(state))
	for path, want := range owners {
		info, err := os.Stat(path)
		if check(t, err); info.Sys().(*syscall.Stat_t).Uid != want {
			t.Errorf("%s does not belong to user %d", path, want)
		}
	}
}
