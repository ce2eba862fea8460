package config

import (
	"errors"
	"fmt"
	"iter"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"keeper/internal/base/tomlfile"
)

// notWestern finds, outside comments, what other scripts look like when read as Windows-1252.
var notWestern = regexp.MustCompile(`^[^#]*[^[:ascii:]]{3}`)

// decode fills f. Only a wrong encoding or broken syntax is returned, since nothing can be checked past them.
func (l *loader) decode(text string, f *file) error {
	for number, line := range numbered(text) {
		if l.guessed && notWestern.MatchString(line) {
			l.problems = []remark{{number, "this line is in a code page that keeper cannot tell; save the file as UTF-8"}}
			return l.err()
		}
	}
	var tree map[string]any
	if err := tomlfile.Unmarshal(text, &tree); err != nil {
		l.problems = []remark{syntaxProblem(text, err)}
		return l.err()
	}
	l.lines = keyLines(text)
	l.bind("", tree, reflect.ValueOf(f).Elem())
	return nil
}

// numbered gives each line with its number, from 1.
func numbered(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			if !yield(number, line) {
				return
			}
		}
	}
}

// syntaxProblem words the error itself, because the parser's messages quote the input.
func syntaxProblem(text string, err error) remark {
	if limit, ok := errors.AsType[*tomlfile.LimitError](err); ok {
		return remark{line: limit.Line, text: limit.Problem}
	}
	number, line := 1, ""
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		number, _ = at.Position()
		for n, written := range numbered(text) {
			if n == number {
				line = strings.TrimSpace(written)
			}
		}
	}
	advice := syntaxAdvice(line, err.Error())
	// What stands before an equals sign may be a pasted secret, so only a known key is named.
	if key, _, _ := strings.Cut(line, "="); len(homes(strings.TrimSpace(key))) > 0 {
		advice = strings.TrimSpace(key) + ": " + advice
	}
	return remark{line: number, text: advice}
}

func syntaxAdvice(line, message string) string {
	_, value, assigns := strings.Cut(line, "=")
	value = strings.TrimSpace(value)
	unseen := func(r rune) bool { return r != '\t' && r != ' ' && (unicode.IsSpace(r) || !unicode.IsGraphic(r)) }
	switch {
	case strings.Contains(message, "already"):
		return "this is given twice; keep one, and write each [section] heading once"
	case strings.ContainsAny(line, "“”„‘’"):
		return `curly quotes are not TOML; use straight ones (")`
	case strings.ContainsFunc(line, unseen):
		return "there is a non-breaking space or another invisible character; type the line again"
	case strings.HasPrefix(value, `"`) && strings.Contains(value, `\`):
		return `a backslash is special between double quotes; use single quotes (')`
	case strings.HasPrefix(line, "["):
		return "not a valid heading, or a list above is not closed; write a heading as [mail] or [providers.NAME]"
	case !assigns:
		return `not valid TOML; write key = "value", start a comment with #, and close each quote and bracket above`
	case value == "":
		return "there is no value; give one, or remove the line"
	case !strings.ContainsAny(value[:1], `"'[{`):
		return `not valid TOML; put text and durations in double quotes, as in "14d", and write numbers and true or false plainly`
	}
	return "not valid TOML; close each quote and bracket, put text in quotes, and part the entries of a list with commas"
}

// keyLines maps each key of valid TOML to the line where it first appears.
func keyLines(text string) map[string]int {
	x := indexer{lines: map[string]int{}, entries: map[string]int{}}
	x.breaks = make([]int, 0, strings.Count(text, "\n"))
	for i, b := range []byte(text) {
		if b == '\n' {
			x.breaks = append(x.breaks, i)
		}
	}
	var p unstable.Parser
	p.Reset([]byte(text))
	for table := ""; p.NextExpression(); {
		if node := p.Expression(); node.Kind == unstable.KeyValue {
			x.value(x.key(table, node), node.Value())
		} else {
			table = x.key("", node)
		}
	}
	return x.lines
}

type indexer struct {
	breaks  []int // offsets of the line ends
	lines   map[string]int
	entries map[string]int // how many of each [[table]] have been seen
}

func (x *indexer) key(key string, node *unstable.Node) string {
	for parts := node.Key(); parts.Next(); {
		part := parts.Node()
		key = child(key, string(part.Data))
		x.note(key, part)
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			x.entries[key]++
		}
		if n := x.entries[key]; n > 0 {
			key = fmt.Sprintf("%s[%d]", key, n-1)
			x.note(key, part)
		}
	}
	return key
}

func (x *indexer) value(key string, node *unstable.Node) {
	for i, children := 0, node.Children(); children.Next(); i++ {
		if entry := children.Node(); entry.Kind == unstable.KeyValue {
			x.value(x.key(key, entry), entry.Value())
		} else {
			entryKey := fmt.Sprintf("%s[%d]", key, i)
			x.note(entryKey, entry)
			x.value(entryKey, entry)
		}
	}
}

func (x *indexer) note(key string, node *unstable.Node) {
	if x.lines[key] == 0 && node.Raw.Length > 0 {
		before, _ := slices.BinarySearch(x.breaks, int(node.Raw.Offset))
		x.lines[key] = before + 1
	}
}
