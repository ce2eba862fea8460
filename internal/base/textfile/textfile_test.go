package textfile

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func saved(t *testing.T, enc encoding.Encoding, text string) []byte {
	t.Helper()
	data, err := enc.NewEncoder().Bytes([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryWayOfSavingReadsAsTheCleanText(t *testing.T) {
	clean := strings.Repeat("id,name\n\n1,Café “Zoë” €5\n", 400) // longer than any buffer
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":          unicode.UTF8,
		"UTF-8 marked":   unicode.UTF8BOM,
		"UTF-16LE":       unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":       unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, bare": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, bare": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":       utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":       utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":   charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data := saved(t, enc, strings.ReplaceAll(clean, "\n", end))
			for _, source := range []io.Reader{bytes.NewReader(data), iotest.OneByteReader(bytes.NewReader(data))} {
				r, err := NewReader(source, "")
				if err != nil {
					t.Fatal(err)
				}
				got, err := io.ReadAll(r)
				if err != nil || string(got) != clean {
					t.Errorf("%s with %q: got %.40q, %v", name, end, got, err)
				}
				if want := map[string]int{"Windows-1252": 3}[name]; r.GuessedLine() != want {
					t.Errorf("%s with %q: guessed at line %d, want %d", name, end, r.GuessedLine(), want)
				}
			}
		}
	}
}

func TestANamedEncodingIsUsedUnlessTheFileIsMarked(t *testing.T) {
	const text = "Łódź\n"
	for _, enc := range []encoding.Encoding{charmap.Windows1250, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		r, err := NewReader(bytes.NewReader(saved(t, enc, text)), "CP1250")
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(r); err != nil || string(got) != text || r.GuessedLine() != 0 {
			t.Errorf("%v: got %q, %v, guessed at %d", enc, got, err, r.GuessedLine())
		}
	}
}

func TestAnUnknownEncodingIsRefusedByName(t *testing.T) {
	if _, err := NewReader(strings.NewReader(""), "ansi"); err == nil || !strings.Contains(err.Error(), `"ansi"`) {
		t.Fatalf("got %v", err)
	}
}

func TestAFileMarkedAsUTF8IsNotGuessedAt(t *testing.T) {
	if _, _, err := Decode([]byte("\xef\xbb\xbfa\nCaf\xe9\n")); err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Fatalf("got %v", err)
	}
}

func TestJoinedFilesLoseEachMark(t *testing.T) {
	if got, _, err := Decode([]byte("\uFEFFa\r\n\uFEFFb\r\n")); err != nil || got != "a\nb\n" {
		t.Fatalf("got %q, %v", got, err)
	}
}

func FuzzDecodeGivesUTF8WithOneKindOfLineEnd(f *testing.F) {
	for _, seed := range []string{"", "a\r\nb\r", "\xff\xfea\x00\r", "\xe2\x82", "\x00a\x00b"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _, err := Decode(data); err == nil && (!utf8.ValidString(text) || strings.Contains(text, "\r")) {
			t.Fatalf("got %q", text)
		}
	})
}
