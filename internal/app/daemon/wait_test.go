//go:build unix

package daemon

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/duration"
	"keeper/internal/config"
	"keeper/internal/testing/pgtest"
)

// useDatabase points a site at a PostgreSQL store.
func (s site) useDatabase(url string) {
	key := make([]byte, 32)
	_, _ = rand.Read(key)
	check(s.T, os.WriteFile(s.keyFile(), []byte(base64.StdEncoding.EncodeToString(key)), 0o600))
	s.write(baseConfig + fmt.Sprintf("store.key_file = 'store.key'\nstore.postgres_url = %q\n", url))
}

func (s site) keyFile() string { return filepath.Join(filepath.Dir(s.path), "store.key") }

// fetch returns the status and the body.
func fetch(t *testing.T, address, path string) string {
	t.Helper()
	reply, err := http.Get("http://" + address + path)
	check(t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	check(t, err)
	return fmt.Sprint(reply.StatusCode, " ", string(body))
}

func TestANodeThatStartsBeforeItsDatabase(t *testing.T) {
	db := pgtest.NewServer(t)
	url := db.URL(t)
	db.Stop(t)
	siteOf := func(url string) site {
		folder := t.TempDir()
		s := site{t, filepath.Join(folder, "keeper.toml"), filepath.Join(folder, "state")}
		s.useDatabase(url)
		return s
	}
	s, misnamed := siteOf(url), siteOf(strings.Replace(url, "/test", "/misspelt", 1))
	p, doomed := s.start(), misnamed.start()

	// It waits, and says so to each audience.
	p.systemd.await(t, `READY=1\nSTATUS=waiting for the database: .*refused`)
	p.systemd.await(t, `(?s)READY=1.*WATCHDOG=1.*WATCHDOG=1`)
	public, private := p.log.await(t, `waiting for the database.*refused.* listen=(\S+)`), p.log.await(t, `api_listen=(\S+)`)
	for _, c := range []struct{ address, path, want string }{
		{public, "/livez", `^200 `},
		{private, "/livez", `^200 `},
		{public, "/healthz", `^503 {"status":"failing","problems":\[\]}$`},
		{private, "/healthz", `^503 .*\["waiting for the database"\]`},
		{public, "/r/a-link", `(?s)^503 .*try again in a few minutes`},
		{private, "/v1/connections/acme/token", `^503 .*"code":"unavailable"`},
	} {
		if got := fetch(t, c.address, c.path); !regexp.MustCompile(c.want).MatchString(got) || strings.Contains(got, "127.0.0.1") {
			t.Errorf("%s gives %s\nwant %s, and no host", c.path, got, c.want)
		}
	}
	_, told := s.call(http.MethodGet, "/v1/status", "")
	wantText(t, told, "waiting for the database", "refused", s.path)

	// What cannot work is refused without waiting.
	wantText(t, s.refusal(), "another keeper is running")
	wantText(t, siteOf(url).refusal("once"), "refused")
	badKey := siteOf(url)
	check(t, os.WriteFile(badKey.keyFile(), []byte("short"), 0o600))
	wantText(t, badKey.refusal(), "32 bytes")

	stopped := siteOf(url)
	stopped.start().stop()
	if _, err := os.Stat(filepath.Join(stopped.state, socketName)); err == nil {
		t.Error("a node that was stopped while waiting left its socket")
	}

	// It goes to work at the same addresses, and a mistake that only the database could show ends the wait.
	db.Start(t)
	p.systemd.await(t, `READY=1\nSTATUS=pages on `+public)
	wantText(t, fetch(t, public, "/healthz")+fetch(t, private, "/healthz"), `200 {"status":"ok","problems":[]}200 `)
	p.stop()
	if _ = doomed.Wait(); doomed.ProcessState.ExitCode() != 1 {
		t.Errorf("with no such database it ended as %v:\n%s", doomed.ProcessState, doomed.log)
	}
	wantText(t, misnamed.refusal(), `"misspelt1" does not exist`)
}

func TestAWaitingNodeNeedsItsKeyCommandNoMore(t *testing.T) {
	db, s := pgtest.NewServer(t), newSite(t, "")
	url := db.URL(t)
	s.useDatabase(url)
	s.write(baseConfig + fmt.Sprintf("store.key_command = ['cat', 'store.key']\nstore.postgres_url = %q\n", url))
	s.start().stop()
	db.Stop(t)
	p := s.start()
	p.log.await(t, waitingFor)
	check(t, os.Remove(s.keyFile()))
	db.Start(t)
	p.log.await(t, "keeper is running")
	p.stop()
}

func TestASignalEndsTheWaitForASilentDatabase(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer silent.Close()
	s := newSite(t, "")
	s.useDatabase("postgres://keeper@" + silent.Addr().String() + "/keeper?connect_timeout=600")
	p := s.prepare()
	check(t, p.Start())
	conn, err := silent.Accept()
	check(t, err)
	defer conn.Close()
	p.signal(syscall.SIGTERM)
	p.awaitExit()
	if log := p.log.String(); !strings.Contains(log, "stopped before it had started") || strings.Contains(log, waitingFor) {
		t.Errorf("it did not stop during its first try:\n%s", log)
	}
}

func TestTheOperatorIsMailedOfAWaitAfterAMinuteAndDailyButNotAtEachRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := sandbox.NewNetwork()
		inbox, err := sandbox.StartInbox(sandbox.InboxOptions{Network: network})
		check(t, err)
		defer inbox.Close()
		text := strings.Replace(baseConfig, `"state"`, `"."`, 1) + inbox.Section("keeper@example.com", "ops@example.com")
		cfg, err := config.New([]byte(text), filepath.Join(t.TempDir(), "keeper.toml"), config.WithDial(network.Dial))
		check(t, err)
		// wait is one process, and returns how many mails there have been by its end.
		wait := func(d time.Duration) int {
			ctx, stop := context.WithTimeout(t.Context(), d)
			defer stop()
			alertWhileWaiting(ctx, cfg, slog.New(slog.DiscardHandler), func() string { return "connection refused" })
			return len(inbox.To("ops@example.com"))
		}
		for _, step := range []struct {
			lasts time.Duration
			mails int
		}{{50 * time.Second, 0}, {70 * time.Second, 1}, {50 * time.Minute, 1}, {duration.Day + time.Hour, 3}} {
			if got := wait(step.lasts); got != step.mails {
				t.Fatalf("after a wait of %v there are %d mails, want %d", step.lasts, got, step.mails)
			}
		}
		inbox.Down()
		time.AfterFunc(2*time.Hour, func() { _ = inbox.Up() })
		if got := wait(4 * time.Hour); got != 4 {
			t.Errorf("once the mail server is back there are %d mails, want 4", got)
		}
		wantText(t, inbox.Messages()[0].Text, "connection refused", "troubleshooting.md#keeper-is-waiting-for-the-database")
	})
	manual, err := os.ReadFile("../../../docs/troubleshooting.md")
	check(t, err)
	wantText(t, string(manual), "\n## keeper is waiting for the database\n")
}

// A container cannot ask for more time as a systemd service can, so it must be given all of it beforehand.
func TestContainersGetAsLongToStopAsSystemdGives(t *testing.T) {
	for file, c := range map[string]struct{ key, unit string }{
		"compose.yaml": {"stop_grace_period", ""}, "kubernetes.yaml": {"terminationGracePeriodSeconds", "s"},
	} {
		text, err := os.ReadFile("../../../packaging/" + file)
		check(t, err)
		_, value, _ := strings.Cut(string(text), c.key+": ")
		value, _, _ = strings.Cut(value, "\n")
		if given, err := time.ParseDuration(value + c.unit); err != nil || given < max(holdLimit, drainLimit) {
			t.Errorf("%s has %s: %s, and a stop may take %v", file, c.key, value, holdLimit)
		}
	}
}
