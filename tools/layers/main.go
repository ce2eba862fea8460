// Command layers checks that the imports of the module in the current folder run down layers.txt.
package main

import (
	_ "embed"
	"errors"
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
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

func check(root fs.FS, list string) error {
	orders, err := parse(list)
	if err != nil {
		return err
	}
	packages, err := goFiles(root)
	if err != nil {
		return err
	}
	problems := staleEntries(orders, slices.Collect(maps.Keys(packages)))
	for pkg, files := range packages {
		if _, placed := orders[0].find(pkg); !placed {
			problems = append(problems, fmt.Sprintf("%s: this package has no layer; move it to a folder that %s begins with", pkg, listPath))
			continue
		}
		for _, file := range files {
			if !strings.HasSuffix(file, "_test.go") {
				problems = append(problems, checkFile(orders, root, file)...)
			}
		}
	}
	if len(problems) > 0 {
		slices.Sort(problems)
		return errors.New(strings.Join(problems, "\n"))
	}
	return nil
}

// staleEntries finds what a move has left behind, since the moved package would otherwise be free of its order unnoticed.
func staleEntries(orders []order, packages []string) (problems []string) {
	for _, e := range slices.Concat(orders...) {
		if !slices.ContainsFunc(packages, e.covers) {
			problems = append(problems, fmt.Sprintf("%s:%d: there is no package %s; rename or remove it", listPath, e.line, e.pattern))
		}
	}
	return problems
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

func checkFile(orders []order, root fs.FS, name string) (problems []string) {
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
		at := positions.Position(spec.Pos())
		switch {
		case !ours:
		case strings.HasPrefix(to, testOnly) && !strings.HasPrefix(from, testOnly):
			problems = append(problems, fmt.Sprintf("%s: only tests may import %s", at, to))
		case slices.ContainsFunc(orders, func(o order) bool { return o.forbids(from, to) }):
			problems = append(problems, fmt.Sprintf("%s: %s may not import %s, which is not below it in %s", at, from, to, listPath))
		}
	}
	return problems
}
