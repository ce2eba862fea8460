//go:build unix

package spillfile

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var key = make([]byte, 32)

func open(t *testing.T, dir string) []*File {
	t.Helper()
	files, err := OpenAll(dir, key, true)
	must(t, err)
	return files
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want(t *testing.T, files []*File, entries string) {
	t.Helper()
	var got []string
	for _, f := range files {
		got = append(got, string(bytes.Join(f.Entries, []byte(","))))
		f.Close()
	}
	if strings.Join(got, "|") != entries {
		t.Errorf("got %q, want %q", got, entries)
	}
}

func TestEntriesFitTheRoomSetAsideAndATornOneCostsNoOther(t *testing.T) {
	dir := t.TempDir()
	path, f := filepath.Join(dir, "answers.0"), open(t, dir)[0]
	must(t, errors.Join(f.Append([]byte("one")), f.Reserve(4096), f.Append([]byte("two")), f.Append([]byte("torn"))))
	f.Close()
	data, err := os.ReadFile(path)
	if must(t, err); len(data) != 4096 {
		t.Errorf("the file has %d bytes", len(data))
	}
	data[f.end-1]++
	must(t, os.WriteFile(path, data, 0o600))
	f = open(t, dir)[0]
	must(t, f.Append([]byte("three")))
	want(t, []*File{f}, "one,two")

	f = open(t, dir)[0]
	must(t, f.Clear())
	want(t, []*File{f}, "one,two,three")
	want(t, open(t, dir), "")
}

func TestEachProcessHasItsOwnFileAndTheNextFindsThemAll(t *testing.T) {
	dir := t.TempDir()
	first, second := open(t, dir)[0], open(t, dir)[0]
	must(t, errors.Join(first.Append([]byte("one")), second.Append([]byte("two"))))
	second.Close()
	want(t, open(t, dir), "two")
	first.Close()
	want(t, open(t, dir), "one|two")
}

func TestAnswersAreFoundPastADamagedEntryAndAMissingFile(t *testing.T) {
	dir := t.TempDir()
	f := open(t, dir)[0]
	must(t, errors.Join(f.Append([]byte("one")), f.Append([]byte("two"))))
	f.Close()
	data, err := os.ReadFile(f.Path())
	must(t, err)
	data[lengthSize]++
	must(t, errors.Join(os.Remove(f.Path()), os.WriteFile(filepath.Join(dir, "answers.3"), data, 0o600)))
	want(t, open(t, dir), "|two")
}

func TestOnlyAFileThatMayHoldAnswersIsUnreadable(t *testing.T) {
	for name, c := range map[string]struct {
		spoil      func(path string) error
		unreadable bool
	}{
		"a folder":        {func(path string) error { return os.Mkdir(path, 0o700) }, false},
		"a loop of links": {func(path string) error { return os.Symlink(path, path) }, true},
	} {
		for _, file := range []string{"answers.0", "answers.5"} {
			dir := t.TempDir()
			must(t, c.spoil(filepath.Join(dir, file)))
			files, err := OpenAll(dir, key, true)
			if err == nil || errors.Is(err, ErrUnreadable) != c.unreadable {
				t.Errorf("%s at %s: got %v", name, file, err)
			}
			for _, f := range files {
				f.Close()
			}
		}
	}
}
