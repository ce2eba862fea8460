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
