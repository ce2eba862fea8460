package main

import (
	"strings"
	"testing"
	"testing/fstest"
)

func importing(path string) *fstest.MapFile {
	return &fstest.MapFile{Data: []byte("package p\nimport \"" + path + "\"")}
}

func TestOnlyImportsThatRunDownTheListPass(t *testing.T) {
	const list = "top/... # a comment\nleft/... right\nbottom\ninternal/testing/...\n\n# A finer order.\ntop/high\ntop/low"
	for _, c := range []struct{ file, imports, want string }{
		{"top/a.go", "keeper/bottom", ""},
		{"bottom/a.go", "net/http", ""},
		{"bottom/a_test.go", "keeper/top", ""},
		{"bottom/testdata/a.go", "keeper/top", ""},
		{"other/a.go", "keeper/top", ""}, // another module
		{"top/new/a.go", "keeper/top/high", ""},
		{"top/high/a.go", "keeper/top/low", ""},
		{"top/low/a.go", "keeper/top/high", "top/low may not import top/high"},
		{"bottom/a.go", "keeper/top", "bottom/a.go:2:8: bottom may not import top"},
		{"bottom/a_windows.go", "keeper/top", "may not import"},
		{"left/a.go", "keeper/right", "may not import"},
		{"left/internal/new/a.go", "keeper/top/new", "may not import"},
		{"top/a.go", "keeper/internal/testing/rig", "only tests may import"},
		{"right/new/a.go", "fmt", "right/new: this package has no layer"},
		{"topmost/a_test.go", "fmt", "no layer"},
	} {
		module := fstest.MapFS{"other/go.mod": {}, c.file: importing(c.imports)}
		for _, pkg := range strings.Fields("top/high top/low left right bottom internal/testing/rig") {
			module[pkg+"/doc.go"] = importing("fmt")
		}
		err := check(module, list)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s imports %s: got %v, want %q", c.file, c.imports, err, c.want)
		}
	}
}

func TestAnEntryThatAMoveLeftBehindIsNamed(t *testing.T) {
	err := check(fstest.MapFS{"top/renamed/a.go": importing("fmt")}, "top/...\n\ntop/old")
	if err == nil || !strings.Contains(err.Error(), "layers.txt:3: there is no package top/old") {
		t.Errorf("got %v", err)
	}
}

func TestAPackageHasOnePlaceInAnOrder(t *testing.T) {
	for _, list := range []string{"a b\nc a", "a/...\na/b"} {
		if _, err := parse(list); err == nil {
			t.Errorf("%q was accepted", list)
		}
	}
}
