package phrase

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/feature/plural"
	"golang.org/x/text/language"

	"keeper/internal/base/textfile"
	"keeper/internal/base/tomlfile"
)

// A book is one language's phrases, by keys such as "mail.greeting".
type book map[string]entry

// An entry is one phrase. Exactly one field is set.
type entry struct {
	text  string
	forms map[string]string // by the name of the plural form
	list  []string
}

var formNames = map[plural.Form]string{
	plural.Zero: "zero", plural.One: "one", plural.Two: "two", plural.Few: "few", plural.Many: "many", plural.Other: "other",
}

// formOf names the plural form that a whole number takes, by Unicode's CLDR.
func formOf(tag language.Tag, n int) string {
	return formNames[plural.Cardinal.MatchPlural(tag, n, 0, 0, 0, 0)]
}

// formsOf lists the forms that whole numbers take. The rules repeat after a hundred.
func formsOf(tag language.Tag) (forms []string) {
	for n := 1; n <= 200; n++ {
		if form := formOf(tag, n); !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
	}
	return forms
}

func parseBook(data []byte) (b book, problems []error) {
	text, guessedLine, err := textfile.Decode(data)
	if err != nil {
		return nil, []error{err}
	} else if guessedLine > 0 {
		return nil, []error{fmt.Errorf("line %d is not UTF-8; save the file as UTF-8", guessedLine)}
	}
	var sections map[string]any
	if err := tomlfile.Unmarshal(text, &sections); err != nil {
		if _, ok := errors.AsType[*tomlfile.LimitError](err); ok {
			return nil, []error{err}
		}
		if at, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := at.Position()
			err = fmt.Errorf("line %d: %w", line, err)
		}
		return nil, []error{fmt.Errorf(`%w; write each phrase once, as name = "text"`, err)}
	}
	b = book{}
	for _, section := range slices.Sorted(maps.Keys(sections)) {
		table, ok := sections[section].(map[string]any)
		if !ok {
			problems = append(problems, fmt.Errorf("%s: not in a section; put it under its heading, such as [mail]", section))
		}
		for name, value := range table {
			b[section+"."+name] = entryOf(value)
		}
	}
	return b, problems
}

// maxPhrase bounds the bytes of one phrase. The longest that is built in has a few hundred.
const maxPhrase = 4000

// entryOf takes whatever is not text for empty, which check then refuses.
func entryOf(value any) (e entry) {
	line := func(value any) string {
		text, _ := value.(string)
		if len(text) > maxPhrase {
			return text // for check to refuse
		}
		// Only ASCII spaces are squeezed: French needs its no-break ones.
		return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' }), " ")
	}
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			e.list = append(e.list, line(item))
		}
	case map[string]any:
		e.forms = map[string]string{}
		for form, item := range value {
			e.forms[form] = line(item)
		}
	default:
		e.text = line(value)
	}
	return e
}

func (e entry) texts() []string {
	switch {
	case e.list != nil:
		return e.list
	case e.forms != nil:
		return slices.Sorted(maps.Values(e.forms))
	}
	return []string{e.text}
}

// placeholder also matches one that lacks a brace, so that check can refuse it.
var placeholder = regexp.MustCompile(`\{+[^{}\n]*\}+|\{+\w*|\w*\}+`)

// placeholders lists those that the entry uses, once each.
func (e entry) placeholders() []string {
	text := strings.Join(e.texts(), "\n")
	// Every start of keeper checks each phrase, and the pattern is slow, so it is shown only the stretch that can match.
	first := strings.IndexAny(text, "{}")
	if first < 0 {
		return nil
	}
	text = text[strings.LastIndexByte(text[:first], ' ')+1:]
	last := strings.LastIndexAny(text, "{}")
	if space := strings.IndexByte(text[last:], ' '); space >= 0 {
		text = text[:last+space]
	}
	return slices.Compact(slices.Sorted(slices.Values(placeholder.FindAllString(text, -1))))
}

// check says why the entry cannot stand for source in a language.
func (e entry) check(source entry, tag language.Tag) error {
	switch {
	case slices.ContainsFunc(e.texts(), func(text string) bool { return len(text) > maxPhrase }):
		return fmt.Errorf("longer than %d bytes; shorten it", maxPhrase)
	case source.list != nil && len(e.list) != len(source.list):
		return fmt.Errorf("not a list of %d names; give them all, beginning with that for %s", len(source.list), source.list[0])
	case source.forms != nil:
		needed := formsOf(tag)
		if slices.ContainsFunc(needed, func(form string) bool { return e.forms[form] == "" }) {
			return fmt.Errorf(`a plural form is missing; in this language write { %s = "…" }`, strings.Join(needed, ` = "…", `))
		}
	case source.list == nil && e.text == "", slices.Contains(e.texts(), ""):
		return errors.New("not text, or empty; write it in double quotes, or remove it to keep the built-in phrase")
	}
	allowed := slices.Compact(slices.Sorted(slices.Values(append(source.placeholders(), "{app}", "{provider}"))))
	for _, name := range e.placeholders() {
		if !slices.Contains(allowed, name) {
			return fmt.Errorf("%s stands for nothing here; use %s", name, strings.Join(allowed, ", "))
		}
	}
	return nil
}
