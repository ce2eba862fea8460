package main

import (
	"fmt"
	"slices"
	"strings"
)

// An entry is a package of the list, or with /... a folder and all beneath it.
type entry struct {
	pattern string
	line    int
}

func (e entry) covers(pkg string) bool {
	folder, isTree := strings.CutSuffix(e.pattern, "/...")
	return pkg == folder || isTree && strings.HasPrefix(pkg, folder+"/")
}

// An order is one paragraph of the list.
type order []entry

func (o order) find(pkg string) (found entry, ok bool) {
	i := slices.IndexFunc(o, func(e entry) bool { return e.covers(pkg) })
	if i < 0 {
		return entry{}, false
	}
	return o[i], true
}

func (o order) forbids(from, to string) bool {
	importer, hasImporter := o.find(from)
	imported, hasImported := o.find(to)
	return hasImporter && hasImported && importer != imported && imported.line <= importer.line
}

func parse(list string) ([]order, error) {
	var orders []order
	var current order
	for i, line := range strings.Split(list+"\n", "\n") {
		if strings.TrimSpace(line) == "" && len(current) > 0 {
			orders = append(orders, current)
			current = nil
		}
		line, _, _ = strings.Cut(line, "#")
		for _, pattern := range strings.Fields(line) {
			if earlier, covered := current.find(strings.TrimSuffix(pattern, "/...")); covered {
				return nil, fmt.Errorf("%s:%d: line %d already has %s", listPath, i+1, earlier.line, pattern)
			}
			current = append(current, entry{pattern, i + 1})
		}
	}
	if len(orders) == 0 {
		return nil, fmt.Errorf("%s is empty", listPath)
	}
	return orders, nil
}
