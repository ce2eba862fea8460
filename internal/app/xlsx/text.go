package xlsx

import (
	"archive/zip"
	"bytes"
	"strconv"
	"strings"
	"unicode/utf8"
)

// sharedStrings is the texts that cells name by number, end to end.
type sharedStrings struct {
	text string
	ends []uint32
}

// read takes a nil file for a workbook that has none.
func (s *sharedStrings) read(file *zip.File) error {
	if file == nil {
		return nil
	}
	p, err := openPart(file)
	if err != nil {
		return err
	}
	var all strings.Builder
	for range p.children {
		for e := range p.children {
			if e.Name.Local == "si" {
				all.Write(p.richText())
				s.ends = append(s.ends, uint32(all.Len()))
			}
		}
	}
	s.text = all.String()
	return p.close()
}

// at is empty for a string that is missing.
func (s *sharedStrings) at(number string) string {
	i, err := strconv.Atoi(strings.TrimSpace(number))
	switch {
	case err != nil || i < 0 || i >= len(s.ends):
		return ""
	case i == 0:
		return s.text[:s.ends[0]]
	}
	return s.text[s.ends[i-1]:s.ends[i]]
}

// richText joins the runs of the string that has just begun. It leaves out the pronunciation that Japanese text has beside it.
func (p *part) richText() (text []byte) {
	for e := range p.children {
		switch e.Name.Local {
		case "t":
			text = p.appendText(text)
		case "r":
			for e := range p.children {
				if e.Name.Local == "t" {
					text = p.appendText(text)
				}
			}
		}
	}
	return unescape(text)
}

// unescape turns _x000D_, by which a workbook writes what XML cannot hold, into its character. It works in place.
func unescape(text []byte) []byte {
	if !bytes.Contains(text, []byte("_x")) {
		return text
	}
	plain := text[:0]
	for len(text) > 0 {
		r, isEscape := escapeAt(text)
		if !isEscape {
			plain = append(plain, text[0])
			text = text[1:]
			continue
		}
		if utf8.ValidRune(r) {
			plain = utf8.AppendRune(plain, r)
		}
		text = text[escapeLength:]
	}
	return plain
}

const escapeLength = len("_x000D_")

func escapeAt(text []byte) (r rune, ok bool) {
	if len(text) < escapeLength || text[0] != '_' || text[1] != 'x' || text[escapeLength-1] != '_' {
		return 0, false
	}
	code, err := strconv.ParseUint(string(text[2:escapeLength-1]), 16, 16)
	return rune(code), err == nil
}
