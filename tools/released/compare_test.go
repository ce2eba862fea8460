package main

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

var release = map[string]string{
	"internal/connection/a.go": `package connection; type State struct{}`,
	"store/a.go":               `package store; import "m/internal/connection"; func Get() (s connection.State) { return }`,
	"jobs/a.go": `package jobs
		type Health struct{ Problems []string; State State }
		func (Health) OK() bool { return true }
		type State string
		const Halted State = "halted"
		func Check() (h Health) { return }`,
}

// moved is the release, with every type in another package.
var moved = map[string]string{
	"internal/blame/a.go": `package blame; type State struct{}; type Other struct{}`,
	"store/a.go":          `package store; import "m/internal/blame"; func Get() (s blame.State) { return }`,
	"jobs/internal/report/a.go": `package report
		type Health struct{ Problems []string; State State }
		func (Health) OK() bool { return true }
		type State string
		const Halted State = "halted"`,
	"jobs/a.go": `package jobs; import "m/jobs/internal/report"
		type Health = report.Health
		type State = report.State
		const Halted = report.Halted
		func Check() (h Health) { return }`,
}

func write(t *testing.T, files map[string]string, edits ...string) string {
	t.Helper()
	dir, edit := t.TempDir(), strings.NewReplacer(edits...)
	tree := fstest.MapFS{"go.mod": {Data: []byte("module m\ngo 1.26\n")}}
	for name, text := range files {
		tree[name] = &fstest.MapFile{Data: []byte(edit.Replace(text))}
	}
	if err := os.CopyFS(dir, tree); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestTypesMayMoveButNotChange(t *testing.T) {
	for name, c := range map[string]struct{ from, to, want string }{
		"only moved":       {},
		"field added":      {"Problems []string", "Problems, Warnings []string", ""},
		"field removed":    {"Problems []string;", "", "Health.Problems: removed"},
		"field changed":    {"Problems []string", "Problems []error", "Health.Problems: changed"},
		"method removed":   {"OK()", "ok()", "Health.OK: removed"},
		"method changed":   {"OK()", "OK(int)", "Health.OK: changed"},
		"constant changed": {`"halted"`, `"stopped"`, "Halted: value changed"},
		"function removed": {"Check()", "check()", "Check: removed"},
		"alias removed":    {"type State = report.State", "", "State: removed"},
		"result changed":   {"s blame.State", "s blame.Other", "Get: changed"},
		"package removed":  {"package store", "package main", "m/store: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			releases := []map[string]string{release, moved} // a release may itself have aliases
			for _, before := range releases {
				broken, err := incompatibilities(write(t, before), write(t, moved, c.from, c.to))
				if got := strings.Join(broken, "\n"); err != nil || (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
					t.Errorf("got %q and error %v, want %q", got, err, c.want)
				}
			}
		})
	}
}

func TestAMissingCommitIsNamed(t *testing.T) {
	const commit = "0123456789abcdef"
	if err := check(commit); err == nil || !strings.Contains(err.Error(), "cannot find the released commit "+commit) {
		t.Errorf("got %v", err)
	}
}
