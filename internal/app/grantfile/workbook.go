package grantfile

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/xuri/excelize/v2"
)

// A workbook is held in memory, so that no token reaches a temporary file. These limits bound that memory.
const (
	maxWorkbook  = 64 << 20 // bytes, packed or unpacked
	maxInflation = 100      // a sheet of tokens unpacks to a few times its size
	maxWidth     = 1000     // columns
)

// daysTo1904 is how much later the days of a workbook from an old Mac begin.
const daysTo1904 = 1462

const saveAsCSV = `choose Save As, "CSV UTF-8", and import that`

var (
	errNotWorkbook = errors.New("the file is a zip archive, but no .xlsx workbook; unpack it, or for another kind of spreadsheet " + saveAsCSV)
	errBadWorkbook = errors.New("the workbook is damaged or cut short; save it again, or " + saveAsCSV)
	errBigWorkbook = errors.New("the workbook unpacks to more than 64 MiB, or to more than 100 times its size; " + saveAsCSV)
)

// A sheet is the table in a workbook. The library's errors are not passed on, as they may quote a cell.
type sheet struct {
	book *excelize.File
	name string
	grid
}

func (f *File) openWorkbook() (scanner, error) {
	if f.size > maxWorkbook {
		return nil, errBigWorkbook
	}
	packed, err := io.ReadAll(f.fromStart())
	if err != nil {
		return nil, err
	}
	if err := checkArchive(packed); err != nil {
		return nil, err
	}
	// With these limits it makes no temporary file, and so needs no closing.
	book, err := excelize.OpenReader(bytes.NewReader(packed), excelize.Options{UnzipSizeLimit: maxWorkbook, UnzipXMLSizeLimit: maxWorkbook})
	if err != nil {
		return nil, errBadWorkbook
	}
	if props, _ := book.GetWorkbookProps(); props.Date1904 != nil && *props.Date1904 {
		f.dayOffset = daysTo1904
	}
	f.unit = "row"
	s, err := f.findSheet(book)
	if err != nil {
		return nil, err
	}
	return func(at *atomic.Int64, yield func(record) bool) error {
		defer at.Store(f.size)
		return s.read(yield)
	}, f.checkHeadings(&s.grid)
}

// checkArchive refuses a workbook that is too large, before any of it is unpacked, and one
// with a sheet that is not whole: the library would end that sheet early, with no error.
func checkArchive(packed []byte) error {
	archive, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	if err != nil {
		return errBadWorkbook
	}
	room := uint64(min(maxWorkbook, 1<<20+maxInflation*int64(len(packed))))
	for _, part := range archive.File {
		if part.UncompressedSize64 > room { // archive/zip holds each part to the size that it states
			return errBigWorkbook
		}
		room -= part.UncompressedSize64
	}
	sheets := slices.DeleteFunc(archive.File, func(part *zip.File) bool {
		is, _ := path.Match("xl/worksheets/*.xml", strings.ToLower(strings.ReplaceAll(part.Name, `\`, "/")))
		return !is
	})
	switch {
	case len(sheets) == 0:
		return errNotWorkbook
	case slices.ContainsFunc(sheets, isBrokenXML):
		return errBadWorkbook
	}
	return nil
}

func isBrokenXML(part *zip.File) bool {
	r, err := part.Open()
	if err != nil {
		return true
	}
	defer func() { _ = r.Close() }()
	for d := xml.NewDecoder(r); err == nil; {
		_, err = d.Token()
	}
	return !errors.Is(err, io.EOF)
}

// findSheet returns the one sheet that has headings, or the one that --sheet names.
func (f *File) findSheet(book *excelize.File) (*sheet, error) {
	names := book.GetSheetList()
	if wanted := f.options.Sheet; wanted != "" {
		i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, wanted) })
		if i < 0 {
			return nil, fmt.Errorf("the workbook has no sheet %q; give --sheet with one of %q", wanted, names)
		}
		names = names[i : i+1]
	}
	var found *sheet
	var tables []string
	for _, name := range names {
		s := &sheet{book: book, name: name}
		most := 1
		err := s.eachRow(func(number int, values []string) bool {
			if n := f.countKnown(values); n > most {
				s.headings = values
				s.skip = number
				most = n
			}
			return number < maxTitleLines && most < 3
		})
		if err != nil {
			return nil, err
		}
		if s.headings != nil {
			found = s
			tables = append(tables, name)
		}
	}
	switch {
	case found == nil:
		return nil, errNoHeadings
	case len(tables) > 1:
		return nil, fmt.Errorf("the sheets %q each have a table; choose one with --sheet", tables)
	case len(book.GetSheetList()) > 1:
		f.report.note(fmt.Sprintf("Only the sheet %q was read.", found.name))
	}
	return found, nil
}

func (s *sheet) read(yield func(record) bool) error {
	cells := make([]cell, 0, len(s.headings))
	return s.eachRow(func(number int, values []string) bool {
		rec := record{line: number, cells: cells}
		return number <= s.skip || !s.fill(&rec, values, true) || yield(rec)
	})
}

// eachRow gives the values as they are stored, not as they are shown: a format may hide digits or seconds.
func (s *sheet) eachRow(yield func(number int, values []string) bool) error {
	rows, err := s.book.Rows(s.name)
	if err != nil {
		return errBadWorkbook
	}
	for number := 1; rows.Next(); number++ {
		values, err := rows.Columns(excelize.Options{RawCellValue: true})
		switch {
		case err != nil:
			return errBadWorkbook
		case len(values) > maxWidth:
			return fmt.Errorf("row %d of the sheet %q has more than %d columns; delete those that are not needed", number, s.name, maxWidth)
		}
		for i, value := range values {
			values[i] = s.showRounding(value, i+1, number)
		}
		if !yield(number, values) {
			return nil
		}
	}
	if rows.Close() != nil {
		return errBadWorkbook
	}
	return nil
}

var longNumber = regexp.MustCompile(`^[1-9]\d{15,}$`)

// showRounding writes a number of more than 15 digits as 1.23E+15, so that it is refused as an id.
// A spreadsheet keeps 15 digits of a number, and stores zeros for the rest.
func (s *sheet) showRounding(value string, column, row int) string {
	if !strings.HasSuffix(value, "0") || !longNumber.MatchString(value) {
		return value
	}
	name, _ := excelize.CoordinatesToCellName(column, row) // both are in range
	if kind, _ := s.book.GetCellType(s.name, name); kind != excelize.CellTypeUnset && kind != excelize.CellTypeNumber {
		return value
	}
	number, _ := strconv.ParseFloat(value, 64)
	return strconv.FormatFloat(number, 'E', 15, 64)
}
