// Command layers checks that the imports of the module in the current folder run down layers.txt.
package main

import (
	_ "embed"
	"errors"
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
)

const (
	module   = "keeper/"
	testOnly = "internal/testing/"
	listPath = "tools/layers/layers.txt"
)

//go:embed layers.txt
var list string

func main() {
	if err := check(os.DirFS("."), list); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// layers gives each package its line in the list.
type layers map[string]int

func parse(list string) (layers, error) {
	l := layers{}
	for i, line := range strings.Split(list, "\n") {
		line, _, _ = strings.Cut(line, "#")
		for _, pkg := range strings.Fields(line) {
			if l[pkg] != 0 {
				return nil, fmt.Errorf("%s:%d: %s is listed twice", listPath, i+1, pkg)
			}
			l[pkg] = i + 1
		}
	}
	return l, nil
}

func check(root fs.FS, list string) error {
	l, err := parse(list)
	if err != nil {
		return err
	}
	packages, err := goFiles(root)
	if err != nil {
		return err
	}
	var problems []string
	for pkg, files := range packages {
		if l[pkg] == 0 {
			problems = append(problems, fmt.Sprintf("%s: this package has no layer; add it to %s", pkg, listPath))
			continue
		}
		for _, file := range files {
			if !strings.HasSuffix(file, "_test.go") {
				problems = append(problems, l.checkFile(root, file)...)
			}
		}
	}
	if len(problems) > 0 {
		slices.Sort(problems)
		return errors.New(strings.Join(problems, "\n"))
	}
	return nil
}

// goFiles lists the module's files by package. Unlike `go list`, it includes those for other systems.
func goFiles(root fs.FS) (map[string][]string, error) {
	packages := map[string][]string{}
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		hidden := strings.IndexAny(entry.Name(), "._") == 0
		if entry.IsDir() {
			if _, err := fs.Stat(root, name+"/go.mod"); err == nil || hidden || entry.Name() == "testdata" {
				return fs.SkipDir
			}
		} else if !hidden && path.Ext(name) == ".go" {
			packages[path.Dir(name)] = append(packages[path.Dir(name)], name)
		}
		return nil
	})
	return packages, err
}

func (l layers) checkFile(root fs.FS, name string) (problems []string) {
	source, err := fs.ReadFile(root, name)
	if err != nil {
		return []string{err.Error()}
	}
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, name, source, parser.ImportsOnly)
	if err != nil {
		return []string{err.Error()}
	}
	from := path.Dir(name)
	for _, spec := range file.Imports {
		to, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, "\"`"), module)
		switch at := positions.Position(spec.Pos()); {
		case !ours:
		case strings.HasPrefix(to, testOnly) && !strings.HasPrefix(from, testOnly):
			problems = append(problems, fmt.Sprintf("%s: only tests may import %s", at, to))
		case l[to] <= l[from]:
			problems = append(problems, fmt.Sprintf("%s: %s may not import %s, which is not below it in %s", at, from, to, listPath))
		}
	}
	return problems
}
