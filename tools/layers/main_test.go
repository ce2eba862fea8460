package main

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestOnlyImportsThatRunDownTheListPass(t *testing.T) {
	const list = "top # a comment\nleft right\nbottom planned\ninternal/testing/rig"
	for _, c := range []struct{ file, imports, want string }{
		{"top/a.go", "keeper/bottom", ""},
		{"bottom/a.go", "net/http", ""},
		{"bottom/a_test.go", "keeper/top", ""},
		{"bottom/testdata/a.go", "keeper/top", ""},
		{"other/a.go", "keeper/top", ""}, // another module
		{"bottom/a.go", "keeper/top", "bottom/a.go:2:8: bottom may not import top"},
		{"bottom/a_windows.go", "keeper/top", "may not import"},
		{"left/a.go", "keeper/right", "may not import"},
		{"top/a.go", "keeper/internal/testing/rig", "only tests may import"},
		{"top/new/a.go", "fmt", "top/new: this package has no layer"},
		{"new/a_test.go", "fmt", "no layer"},
	} {
		err := check(fstest.MapFS{"other/go.mod": {}, c.file: {Data: []byte("package p\nimport \"" + c.imports + "\"")}}, list)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s imports %s: got %v, want %q", c.file, c.imports, err, c.want)
		}
	}
}

func TestAPackageHasOneLayer(t *testing.T) {
	if _, err := parse("a b\nc a"); err == nil {
		t.Error("a package was accepted on two lines")
	}
}
