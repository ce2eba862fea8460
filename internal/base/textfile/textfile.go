// Package textfile owns the decoding of text as Windows and editors save it: whatever the
// byte-order mark, encoding and line ends, the caller reads UTF-8 with "\n".
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Reader decodes a stream as it is read.
type Reader struct {
	text  io.Reader
	lines *cleaner
}

// NewReader decodes r. A byte-order mark or the zero bytes of UTF-16 settle the encoding; failing
// those, name does ("windows-1250", "shift_jis"). With no name the text is read as UTF-8, and bytes
// that are not UTF-8 as Windows-1252, which GuessedLine reports.
func NewReader(r io.Reader, name string) (*Reader, error) {
	named, err := lookup(name)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(r)
	head, err := in.Peek(512)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	enc := detect(head)
	if enc == nil {
		enc = named
	}
	lines := &cleaner{line: 1, guess: enc == nil}
	var text io.Reader = in
	if enc != nil && enc != unicode.UTF8 {
		text = enc.NewDecoder().Reader(in)
	}
	return &Reader{text: transform.NewReader(text, lines), lines: lines}, nil
}

func (r *Reader) Read(p []byte) (int, error) { return r.text.Read(p) }

// GuessedLine is the first line that was not UTF-8 and was taken for Windows-1252, or 0.
// It is final once the whole stream has been read.
func (r *Reader) GuessedLine() int { return r.lines.guessedLine }

// Decode is NewReader, with no name, for text that is in memory.
func Decode(data []byte) (text string, guessedLine int, err error) {
	r, err := NewReader(bytes.NewReader(data), "")
	if err != nil {
		return "", 0, err
	}
	out, err := io.ReadAll(r)
	return string(out), r.GuessedLine(), err
}

func lookup(name string) (encoding.Encoding, error) {
	if name = strings.TrimSpace(name); name == "" {
		return nil, nil
	}
	if enc, err := htmlindex.Get(name); err == nil && enc != encoding.Replacement {
		return enc, nil
	}
	if enc, err := ianaindex.IANA.Encoding(name); err == nil && enc != nil {
		return enc, nil
	}
	return nil, fmt.Errorf("unknown encoding %q; use a name such as utf-8, windows-1252, windows-1250 or shift_jis", name)
}

// detect returns the encoding that the start of a file shows, or nil.
func detect(head []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	var zeros [2]int // at even and at odd offsets
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	// Mostly-ASCII text in UTF-16 has a zero in one half of most pairs; other text has none.
	often := len(head) / 8
	switch {
	case starts("\xef\xbb\xbf"):
		return unicode.UTF8
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xfe\xff"), !starts("\xff\xfe") && zeros[0] > often && zeros[0] > 4*zeros[1]:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), zeros[1] > often && zeros[1] > 4*zeros[0]:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// cleaner unifies line ends, mends or refuses bytes that are not UTF-8, and drops a byte-order
// mark at the start of any line, where joining files leaves them.
type cleaner struct {
	transform.NopResetter
	guess       bool
	line        int
	guessedLine int
	afterCR     bool
	midLine     bool
}

func (c *cleaner) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		if len(dst)-nDst < utf8.UTFMax {
			return nDst, nSrc, transform.ErrShortDst
		}
		if n := copy(dst[nDst:], printable(src[nSrc:min(len(src), nSrc+len(dst)-nDst)])); n > 0 {
			nDst, nSrc, c.midLine, c.afterCR = nDst+n, nSrc+n, true, false
			continue
		}
		r, size := utf8.DecodeRune(src[nSrc:])
		if r == utf8.RuneError && size == 1 {
			switch {
			case !atEOF && !utf8.FullRune(src[nSrc:]):
				return nDst, nSrc, transform.ErrShortSrc
			case !c.guess:
				return nDst, nSrc, fmt.Errorf("line %d is not UTF-8, although the file is said to be; save it again as UTF-8", c.line)
			case c.guessedLine == 0:
				c.guessedLine = c.line
			}
			r = charmap.Windows1252.DecodeByte(src[nSrc])
		}
		nSrc += size
		switch {
		case r == '\n' && c.afterCR, r == '\uFEFF' && !c.midLine:
		case r == '\n', r == '\r':
			dst[nDst] = '\n'
			nDst++
			c.line++
			c.midLine = false
		default:
			nDst += utf8.EncodeRune(dst[nDst:], r)
			c.midLine = true
		}
		c.afterCR = r == '\r'
	}
	return nDst, nSrc, nil
}

// printable returns the run of printable ASCII that text starts with, which needs no cleaning.
func printable(text []byte) []byte {
	for i, b := range text {
		if b < ' ' || b >= utf8.RuneSelf {
			return text[:i]
		}
	}
	return text
}
