package xlsx

import (
	"archive/zip"
	"encoding/xml"
	"fmt"
	"strconv"
)

// A Sheet is one tab of a workbook.
type Sheet struct {
	Name string
	book *Book
	part *zip.File
}

// A Cell is empty if the sheet has none at its place.
type Cell struct {
	Text     string
	IsNumber bool
}

// maxRow is the last that a spreadsheet has.
const maxRow = 1 << 20

// EachRow visits the rows that hold something, until yield returns false. A row's cells last until the next.
// Only a pass that ends with no error shows that the sheet is whole.
func (s Sheet) EachRow(yield func(number int, cells []Cell) bool) error {
	p, err := openPart(s.part)
	if err != nil {
		return err
	}
	r := &rowReader{part: p, sheet: s, textLeft: s.book.maxText}
	for p.err == nil {
		e, ok := p.next().(xml.StartElement)
		if !ok || e.Name.Local != "row" {
			continue
		}
		r.read(e)
		if p.err == nil && len(r.cells) > 0 && !yield(r.number, r.cells) {
			break
		}
	}
	return p.close()
}

// A rowReader holds one row at a time. Its errors go to the part, and end the reading.
type rowReader struct {
	*part
	sheet    Sheet
	textLeft int64

	number int
	cells  []Cell
}

func (r *rowReader) read(row xml.StartElement) {
	stated, _ := strconv.Atoi(attribute(row, "r")) // a row that does not say follows the last
	r.number = max(stated, r.number+1)
	r.cells = r.cells[:0]
	if r.number > maxRow {
		r.err = ErrDamaged
	}
	column := 0
	for e := range r.children {
		if e.Name.Local != "c" {
			continue
		}
		column = columnOf(attribute(e, "r"), column+1)
		if c := r.cell(attribute(e, "t")); c.Text != "" {
			r.put(column, c)
		}
	}
}

// columnOf reads the letters of a cell's name, such as AB12.
func columnOf(name string, otherwise int) int {
	column := 0
	for _, letter := range []byte(name) {
		if upper := letter &^ ('a' - 'A'); upper >= 'A' && upper <= 'Z' {
			column = min(26*column+int(upper-'A')+1, maxWidth+1)
		}
	}
	if column == 0 {
		return otherwise
	}
	return column
}

func (r *rowReader) cell(kind string) Cell {
	var value, inline []byte
	for e := range r.children {
		switch e.Name.Local {
		case "v":
			value = r.appendText(nil)
		case "is":
			inline = r.richText()
		}
	}
	switch {
	case kind == "inlineStr" && len(inline) > 0:
		return Cell{Text: string(inline)}
	case kind == "s" && len(value) > 0:
		return Cell{Text: r.sheet.book.shared.at(string(value))}
	}
	return Cell{Text: string(value), IsNumber: kind == "" || kind == "n"}
}

func (r *rowReader) put(column int, c Cell) {
	r.textLeft -= int64(len(c.Text) + max(column-len(r.cells), 0))
	switch {
	case column > maxWidth:
		r.err = fmt.Errorf("row %d of the sheet %.100q has %w", r.number, r.sheet.Name, ErrTooWide)
	case r.textLeft < 0:
		r.err = errRepetitive
	default:
		for len(r.cells) < column {
			r.cells = append(r.cells, Cell{})
		}
		r.cells[column-1] = c
	}
}
