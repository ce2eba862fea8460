package store

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/store/internal/seal"
)

const someKey = "+/EyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="

type sourceFunc func() (string, error)

func (f sourceFunc) Fetch(context.Context) (secret.Value, error) {
	text, err := f()
	return secret.Value(text), err
}

func (sourceFunc) String() string { return "the source" }

func giving(o Options, text string) Options {
	o.KeySource = sourceFunc(func() (string, error) { return text, nil })
	return o
}

func TestAKeyIsTheSameAsEachToolPrintsIt(t *testing.T) {
	o := fileOptions(t)
	ok(t, open(t, giving(o, someKey)).Close())
	for _, text := range []string{
		someKey + "\n", someKey + "\r\n", "\uFEFF " + someKey + "\n\n", someKey[:20] + "\n" + someKey[20:], "-_" + someKey[2:43],
	} {
		ok(t, open(t, giving(o, text)).Close())
	}
}

func TestASourceWithNoLastingKeyMakesNoStoreAndNoKey(t *testing.T) {
	o := fileOptions(t)
	failing, changing := o, o
	failing.KeySource = sourceFunc(func() (string, error) { return someKey, fs.ErrNotExist })
	changing.KeySource = sourceFunc(func() (string, error) { return base64.StdEncoding.EncodeToString(seal.Random(seal.KeySize)), nil })
	for want, o := range map[string]Options{
		"the source: file does not exist": failing,
		"another key each time":           changing,
		"gave nothing":                    giving(o, "\n"),
		"gave a key with quotes":          giving(o, `"`+someKey+`"`),
		"or other text around it":         giving(o, "WARNING: update me\n"+someKey),
		"in hex":                          giving(o, strings.Repeat("ab", 32)+"\n"),
		"not encoded":                     giving(o, strings.Repeat("\xfe", 32)),
		"30 bytes that are not a key":     giving(o, someKey[:30]),
	} {
		_, err := Open(t.Context(), o)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), someKey[2:12]) {
			t.Errorf("got %v, want %s", err, want)
		}
		for _, path := range []string{o.Path, o.KeyFile} {
			if _, err := os.Stat(path); err == nil {
				t.Fatalf("%s: %s was made", want, path)
			}
		}
	}
	open(t, giving(o, someKey))
}

func TestACheckedKeyOpensItsStoreWithTheSourceDownButSealsNoNewOne(t *testing.T) {
	text, down := someKey, error(nil)
	o := fileOptions(t)
	o.KeySource = sourceFunc(func() (string, error) { return text, down })
	stale := must(CheckKey(t.Context(), o))
	text = base64.StdEncoding.EncodeToString(seal.Random(seal.KeySize))
	ok(t, open(t, stale).Close()) // made under the key that the source gives now,
	ok(t, open(t, stale).Close()) // which is asked for when the earlier one does not fit

	checked := must(CheckKey(t.Context(), o))
	down = errors.New("sealed")
	open(t, checked)
}

func TestRekeyToAFileLeavesAKeyThatOpensTheStoreWhereverItStops(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		o = giving(o, someKey)
		s, newKeyFile := open(t, o), filepath.Join(t.TempDir(), "new.key")
		ok(t, errors.Join(storeAs(t.Context(), s, connection.Connection{ID: "a", Provider: "class"}), s.Close()))
		opensWith := func(text string) bool {
			s, err := Open(t.Context(), giving(o, text))
			if err != nil {
				return false
			}
			_, err = s.Get(t.Context(), "a")
			return errors.Join(err, s.Close()) == nil
		}
		for stopAt := 1; ; stopAt++ {
			stopping, steps := o, 0
			stopping.BeforeCommit = func() error {
				if steps++; steps == stopAt {
					return fmt.Errorf("stopped at step %d", steps)
				}
				return nil
			}
			if _, err := RekeyTo(t.Context(), stopping, newKeyFile); err == nil && stopAt > 1 {
				break
			} else if !opensWith(someKey) {
				t.Fatalf("the store does not open after %v", err)
			}
		}
		report, err := RekeyTo(t.Context(), o, newKeyFile) // as after a kill that came too late to matter
		ok(t, err)
		if opensWith(someKey) || !opensWith(string(must(os.ReadFile(newKeyFile)))) || !strings.Contains(report.Notes[0], "already sealed") {
			t.Errorf("it is not under the new key alone, or the notes are %q", report.Notes)
		}
	})
}
