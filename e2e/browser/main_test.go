//go:build unix

package browser

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"keeper/internal/testing/rig"
)

// patience limits every wait. Only a failure uses it up.
const patience = 90 * time.Second

var (
	scratch     string
	stopBrowser = func() {}

	binary   = sync.OnceValues(func() (string, error) { return rig.Build(scratch) })
	chromium = sync.OnceValues(startChromium)
)

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "keeper-browser-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(scratch)
	m.Run()
	stopBrowser()
}

// missing skips the test, except in CI, where nothing may go untested.
func missing(t *testing.T, remedy string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(remedy)
	}
	t.Skip(remedy)
}

func findChromium() string {
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	if chosen := os.Getenv("KEEPER_TEST_CHROMIUM"); chosen != "" {
		names = []string{chosen}
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

// prepare begins a test, and returns keeper's binary.
func prepare(t *testing.T) string {
	t.Helper()
	if findChromium() == "" {
		missing(t, "Chromium was not found: install it (apt install chromium), or set KEEPER_TEST_CHROMIUM to its path")
	}
	t.Parallel()
	path, err := binary()
	check(t, err)
	_, err = chromium()
	check(t, err)
	return path
}

// npmFile returns the path of a file that `npm ci` installs.
func npmFile(t *testing.T, name string) string {
	t.Helper()
	path := filepath.Join("..", "node_modules", name)
	if _, err := os.Stat(path); err != nil {
		missing(t, name+" was not found: install Node.js and npm (apt install npm), and run `npm ci` in e2e")
	}
	return path
}

func startChromium() (context.Context, error) {
	server := httptest.NewTLSServer(nil) // all of httptest's servers have the one key
	key := sha256.Sum256(server.Certificate().RawSubjectPublicKeyInfo)
	server.Close()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findChromium()),
		chromedp.UserDataDir(filepath.Join(scratch, "profile")),
		chromedp.WindowSize(1280, 900),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])),

		chromedp.Flag("host-resolver-rules", "MAP *.example 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-domain-reliability", true),
		chromedp.Flag("disable-quic", true),

		// A click must not be dropped because a busy machine has not painted the page yet,
		// and the inbox's frame must be in its page's process for a tab to see into it.
		chromedp.Flag("allow-pre-commit-input", true),
		chromedp.Flag("disable-features", "PaintHolding,IsolateSandboxedIframes,Translate,AutofillServerCommunication,OptimizationHints,MediaRouter"),
	)
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, cancel := chromedp.NewContext(allocator)
	stopBrowser = func() {
		_ = chromedp.Cancel(ctx) // a clean exit leaves no process writing to the profile
		cancel()
		stop()
	}
	return ctx, chromedp.Do(ctx)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func await(t *testing.T, condition func() error) {
	t.Helper()
	check(t, rig.Await(patience, condition))
}

// unless is the error of a condition that does not hold yet, or of the attempt to find out.
func unless(err error, holds bool, format string, args ...any) error {
	if err == nil && holds {
		return nil
	}
	return cmp.Or(err, fmt.Errorf(format, args...))
}
