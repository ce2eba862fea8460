package main

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/rivo/uniseg"
	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/base/duration"
)

// A screen writes for people. Names and messages come from users and providers, so all
// that passes through it is made printable.
type screen struct{ *bufio.Writer }

// show prints data as JSON, or else draws it.
func show(cmd *cobra.Command, asJSON bool, data any, draw func(*screen)) error {
	s := &screen{bufio.NewWriter(cmd.OutOrStdout())}
	if !asJSON {
		draw(s)
	} else if err := writeJSON(s, data, "", "\n"); err != nil {
		return err
	}
	return s.Flush()
}

// note tells the person something that is no part of the command's output.
func note(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.ErrOrStderr(), printable(fmt.Sprintf(format, args...)))
}

func jsonFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

func writeJSON(w io.Writer, data any, indent, end string) error {
	text, err := json.Marshal(data, json.Deterministic(true), jsontext.AllowInvalidUTF8(true),
		jsontext.WithIndentPrefix(indent), jsontext.WithIndent("  "))
	if err != nil {
		return err
	}
	// JSON escapes only the first 32 of the characters that a terminal acts on.
	safe := escape(string(text), func(r rune) bool { return r != '\n' && unprintable(r) })
	_, err = io.WriteString(w, indent+safe+end)
	return err
}

func unprintable(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// printable spells out the characters that would move the cursor or reorder the line.
func printable(text string) string { return escape(strings.ToValidUTF8(text, "\uFFFD"), unprintable) }

func escape(text string, unwanted func(rune) bool) string {
	if !strings.ContainsFunc(text, unwanted) {
		return text
	}
	var b strings.Builder
	for _, r := range text {
		if !unwanted(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

func (s *screen) line(format string, args ...any) {
	fmt.Fprintln(s, printable(fmt.Sprintf(format, args...)))
}

func (s *screen) gap() { fmt.Fprintln(s) }

// table aligns rows by their width on a terminal, which is not their length. An empty cell is a dash.
func (s *screen) table(indent string, rows ...[]string) {
	widths := map[int]int{}
	for _, row := range rows {
		for i := range row {
			row[i] = cmp.Or(printable(row[i]), "-")
			widths[i] = max(widths[i], uniseg.StringWidth(row[i]))
		}
	}
	for _, row := range rows {
		text := indent
		for i, cell := range row[:len(row)-1] {
			text += cell + strings.Repeat(" ", widths[i]-uniseg.StringWidth(cell)+2)
		}
		fmt.Fprintln(s, text+row[len(row)-1])
	}
}

// list prints items under a heading, or nothing if there are none.
func (s *screen) list(heading string, items []string) {
	if len(items) == 0 {
		return
	}
	s.gap()
	s.line("%s", heading)
	for _, item := range items {
		s.line("  %s", item)
	}
}

// relative is "in 3 days", or empty for an unknown time.
func relative(t api.Time) string {
	if t.IsZero() {
		return ""
	}
	return duration.Relative(t.Time, time.Now())
}

// moment is a time both ways: "in 3 days (2026-03-25 14:30 UTC)".
func moment(t api.Time, ifUnknown string) string {
	if t.IsZero() {
		return ifUnknown
	}
	return relative(t) + t.UTC().Format(" (2006-01-02 15:04 UTC)")
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

var shellWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// quoted makes text safe to paste into a shell, for hints.
func quoted(text string) string {
	if shellWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// arguments accepts exactly the named arguments. It quotes none: a stray one may be a secret.
func arguments(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) > len(names) {
			return misuse("too many arguments; the form is `%s`", cmd.UseLine())
		}
		for i, name := range names {
			if i >= len(args) || args[i] == "" {
				return misuse("%s is missing; the form is `%s`", name, cmd.UseLine())
			}
		}
		return nil
	}
}
