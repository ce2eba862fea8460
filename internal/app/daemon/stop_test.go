//go:build unix

package daemon

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"keeper/internal/config"
	"keeper/internal/testing/pgtest"
)

// hangOnASecret has the site's file name a secret that never arrives.
// The function that it returns waits until the daemon is reading that.
func (s site) hangOnASecret() (awaitReader func()) {
	fifo := filepath.Join(filepath.Dir(s.path), "fifo")
	check(s.T, syscall.Mkfifo(fifo, 0o600))
	s.write(baseConfig + `server.api_key_file = "fifo"`)
	return func() {
		writer, err := os.OpenFile(fifo, os.O_WRONLY, 0)
		check(s.T, err)
		s.Cleanup(func() { _ = writer.Close() })
	}
}

// stopPromptly allows less than drainLimit, so that a request which was merely cut off fails too.
func (p *process) stopPromptly() {
	p.t.Helper()
	defer time.AfterFunc(drainLimit/2, func() { _ = p.Process.Kill() }).Stop()
	p.stop()
}

func TestASIGHUPThatHangsDoesNotHoldUpAStop(t *testing.T) {
	s := newSite(t, baseConfig)
	p := s.start()
	awaitReader := s.hangOnASecret()
	p.signal(syscall.SIGHUP)
	awaitReader()
	p.signal(syscall.SIGHUP)
	p.stopPromptly()
}

func TestAReloadCommandThatHangsIsToldOfTheStop(t *testing.T) {
	s := newSite(t, baseConfig)
	p := s.start()
	awaitReader := s.hangOnASecret()
	conn, err := DialSocket(t.Context(), s.state)
	check(t, err)
	defer conn.Close()
	request, err := http.NewRequest(http.MethodPost, "http://keeper/v1/reload", nil)
	check(t, err)
	check(t, request.Write(conn))
	awaitReader()
	p.stopPromptly()
	answer, err := io.ReadAll(conn)
	check(t, err)
	wantText(t, string(answer), "starting or stopping")
}

func TestAStartThatHangsOnASecretCanBeStopped(t *testing.T) {
	s := newSite(t, baseConfig)
	awaitReader := s.hangOnASecret()
	p := s.prepare()
	check(t, p.Start())
	awaitReader()
	p.stopPromptly()
	wantText(t, p.log.String(), "stopped before it had started")
}

func TestAReloadThatHangsOnTheDatabaseDoesNotHoldUpAStop(t *testing.T) {
	url := pgtest.URL(t)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer silent.Close()
	s := newSite(t, "")
	s.useDatabase(url)
	p := s.start()
	s.write(baseConfig + "store.key_file = 'store.key'\nstore.postgres_url = 'postgres://keeper@" + silent.Addr().String() + "/keeper'")
	p.signal(syscall.SIGHUP)
	conn, err := silent.Accept()
	check(t, err)
	defer conn.Close()
	p.stopPromptly()
	if strings.Contains(p.log.String(), "reloaded") {
		t.Errorf("the stop waited for the reload's outcome:\n%s", p.log)
	}
}

func TestAReloadThatHangsIsGivenUpAndTheNextOneWorks(t *testing.T) {
	s := newSite(t, baseConfig)
	cfg, err := config.Load(s.path)
	check(t, err)
	d, err := Start(t.Context(), cfg, slog.New(slog.DiscardHandler))
	check(t, err)
	defer func() { check(t, d.Close()) }()

	awaitReader := s.hangOnASecret()
	d.reloader.patience = time.Millisecond
	wantText(t, fmt.Sprint(d.reloader.reload(nil)), s.path, "gave no answer")
	awaitReader()

	s.write(baseConfig + "brake.count = 3")
	d.reloader.patience = readPatience
	check(t, d.reloader.reload(nil))
	if got := d.Engine.Config().Brake.Count; got != 3 {
		t.Errorf("brake.count is %d after the second reload", got)
	}
}
