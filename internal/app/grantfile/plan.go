package grantfile

import (
	"slices"
	"strconv"
	"strings"
)

// A plan is what a list of headings or keys means, taken together.
type plan struct {
	names    []string
	columns  []column
	layout   layout
	provider string    // the one that the headings name, if they do
	fault    *RowError // why they are ambiguous, if they are
}

// numbered starts the label of a table's column whose heading cannot be printed.
const numbered = "column "

// plan works out what the cells of a record mean, or those of the object in parent.
func (f *File) plan(cells []cell, parent *column) *plan {
	var path string
	if parent != nil {
		path = parent.path + "."
	}
	p := f.plans[path]
	if p != nil && slices.EqualFunc(p.names, cells, func(name string, c cell) bool { return name == c.name }) {
		return p
	}
	p = &plan{names: make([]string, len(cells)), columns: make([]column, len(cells))}
	for i, c := range cells {
		if p.names[i], p.columns[i] = c.name, f.named(c.name); parent != nil {
			p.columns[i] = f.mapping.apply(p.columns[i].inside(*parent), 0)
		}
	}
	if parent == nil {
		f.planRecord(p)
	}
	f.report.understand(p)
	if f.plans[path] != nil || len(f.plans) < maxColumns {
		f.plans[path] = p
	}
	return p
}

// planRecord lets the layout, and then --map, overrule what the names mean by themselves.
func (f *File) planRecord(p *plan) {
	p.chooseLayout(fold(f.options.Provider))
	p.layout.apply(p.columns)
	for i, c := range p.columns {
		number := 0
		if f.tabular {
			if number = i + 1; c.label == unprintable {
				c.label = numbered + strconv.Itoa(number)
			}
		}
		p.columns[i] = f.mapping.apply(c, number)
	}
	has := func(f field) bool { return slices.ContainsFunc(p.columns, func(c column) bool { return c.field == f }) }
	for i, c := range p.columns {
		if c.folded == "token" && c.field == container && !c.mapped && has(refreshToken) && !has(accessToken) {
			p.columns[i].meaning = meaning{field: accessToken, why: "another column has the refresh token"}
		}
	}
	if f.mapping.gives(refreshToken) {
		p.fault = nil
	}
}

func (p *plan) chooseLayout(wanted string) {
	has := func(names ...string) bool {
		return slices.ContainsFunc(p.columns, func(c column) bool { return slices.Contains(names, c.folded) })
	}
	if p.layout = findLayout(has); p.layout.name != "" {
		return
	}
	switch providers := providersIn(p.columns, has); {
	case len(providers) == 1:
		p.provider = providers[0]
		p.layout = usersTable(providers, providers[0])
	case slices.Contains(providers, wanted):
		p.provider = wanted
		p.layout = usersTable(providers, wanted)
	case len(providers) > 1:
		p.fault = &RowError{
			Cause:  "there are tokens of " + strings.Join(providers, " and "),
			Remedy: "choose one with --provider, or name its columns with --map",
		}
	}
}
