//go:build unix

package keysource

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const key = "q2FIDDEN/8x+Zm9vYmFyYmF6cXV4MTIzNDU2Nzg5MGE="

func script(t *testing.T, text string) *Command {
	return &Command{Args: []string{"sh", "-c", text, "sh", key}, Dir: t.TempDir(), Timeout: time.Minute}
}

func TestACommandGivesItsOutputWhateverElseItDoes(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "not for the command")
	for name, text := range map[string]string{
		"warns":               `echo "a new version is out" >&2; printf %s "$1"`,
		"floods stderr":       `head -c 200000 /dev/zero >&2; printf %s "$1"`,
		"reads its input":     `cat; printf %s "$1$NOTIFY_SOCKET"`,
		"leaves an agent":     `sleep 3 & printf %s "$1"`,
		"starts in its place": `printf %s "$1" >key; cat "$PWD/key"`,
	} {
		if got, err := script(t, text).Fetch(t.Context()); err != nil || got.Reveal() != key {
			t.Errorf("one that %s gives %q, %v", name, got.Reveal(), err)
		}
	}
}

func TestAFailingCommandIsExplainedWithNoKey(t *testing.T) {
	hanging := script(t, `echo "$1"; sleep 600`)
	hanging.Timeout = time.Second
	plain := filepath.Join(t.TempDir(), "plain")
	if err := os.WriteFile(plain, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for want, c := range map[string]*Command{
		"exit status 2 (it said: GET /v1/secret/data/keeper/production: permission denied)": script(t, `printf '\033[31mGET /v1/secret/data/keeper/production:\n\npermission denied\033[0m' >&2; exit 2`),
		"it said: AccessDeniedException":        script(t, `echo AccessDeniedException >&2; exit 254`),
		"it said: + echo [secret]":              script(t, `set -x; echo "$1"; exit 1`),
		`it said: {"key":"[secret]"}`:           script(t, `echo "{\"key\":\"$1\"}" >&2; exit 1`),
		"signal: killed":                        script(t, `echo "$1"; kill -9 $$`),
		"printed over 4096 bytes":               script(t, `yes "$1"`),
		"did not finish in 1 second":            hanging,
		"its program was not found":             {Args: []string{key}, Timeout: time.Minute},
		"cannot be started (permission denied)": {Args: []string{plain}, Timeout: time.Minute},
	} {
		got, err := c.Fetch(t.Context())
		if got != "" || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), key[:8]) || strings.Contains(err.Error(), key[20:28]) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAKeyIsMaskedInAnyEncoding(t *testing.T) {
	for i := range 2000 {
		raw := sha256.Sum256(fmt.Append(nil, i))
		for _, text := range []string{base64.StdEncoding.EncodeToString(raw[:]), base64.RawURLEncoding.EncodeToString(raw[:]), fmt.Sprintf("%x", raw)} {
			if got := mask("KEY=" + text + "."); got != "[secret]." {
				t.Fatalf("%s is shown as %s", text, got)
			}
		}
	}
}
