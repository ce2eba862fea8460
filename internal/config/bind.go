package config

import (
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/agnivade/levenshtein"

	"keeper/providers"
)

// bind stores a parsed value in a field of file. go-toml's own decoder stops at the first wrong
// type, and its messages print neighbouring lines, secrets included.
func (l *loader) bind(key string, value any, into reflect.Value) {
	if l.full() {
		return
	}
	table, isTable := value.(map[string]any)
	list, isList := value.([]any)
	date, isDate := value.(encoding.TextMarshaler) // no other TOML value is one
	given := reflect.ValueOf(value)
	switch kind := into.Kind(); {
	case kind == reflect.Pointer:
		target := reflect.New(into.Type().Elem())
		l.bind(key, value, target.Elem())
		if !l.failed[key] {
			into.Set(target)
		}
	case kind == reflect.Struct && isTable:
		l.bindSection(key, table, into)
	case kind == reflect.Map && isTable:
		into.Set(reflect.MakeMap(into.Type()))
		for _, name := range slices.Sorted(maps.Keys(table)) {
			entry := reflect.New(into.Type().Elem()).Elem()
			l.bind(child(key, name), table[name], entry)
			into.SetMapIndex(reflect.ValueOf(name), entry)
		}
	case kind == reflect.Slice && isList:
		into.Set(reflect.MakeSlice(into.Type(), len(list), len(list)))
		for i, entry := range list {
			l.bind(fmt.Sprintf("%s[%d]", key, i), entry, into.Index(i))
		}
	case isDate && into.Type() == reflect.TypeFor[providers.Date]():
		text, _ := date.MarshalText() // a date that has been parsed can be written
		into.SetString(string(text))
	case slices.Contains(scalars[kind], given.Kind()):
		into.Set(given.Convert(into.Type()))
	default:
		l.fail(key, "%s", expected(key, into.Type()))
	}
}

// scalars lists the kinds of TOML value that fit each kind of field.
var scalars = map[reflect.Kind][]reflect.Kind{
	reflect.String:  {reflect.String},
	reflect.Bool:    {reflect.Bool},
	reflect.Int:     {reflect.Int64},
	reflect.Float64: {reflect.Float64, reflect.Int64},
}

func expected(key string, t reflect.Type) string {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[span]():
		return `not a duration; write a number and a unit in quotes, such as "90s", "15m" or "14d"`
	case t == reflect.TypeFor[providers.Date]():
		return `not a date; write the year, month and day, such as "2027-03-01"`
	case kind == reflect.String:
		return "not text; put the value in double quotes"
	case kind == reflect.Bool:
		return "not true or false; write one of those, without quotes"
	case kind == reflect.Int:
		return "not a whole number; write one, without quotes"
	case kind == reflect.Float64:
		return "not a number; write one, without quotes"
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Struct:
		return fmt.Sprintf("not a list of sections; head each one [[%s]], in double brackets", key)
	case kind == reflect.Slice:
		return `not a list; write it in brackets, as ["one", "two"]`
	case kind == reflect.Struct && strings.HasSuffix(key, "]") && !strings.Contains(key, "."):
		return fmt.Sprintf("not a section; put its keys under a heading [[%s]], in double brackets", index.ReplaceAllString(key, ""))
	case t == reflect.TypeFor[providerSection]():
		return "not a provider; put each provider's keys under a heading [providers.NAME]"
	}
	return fmt.Sprintf("not a section; put its keys under a heading [%s], in single brackets", index.ReplaceAllString(key, ""))
}

func (l *loader) bindSection(key string, table map[string]any, into reflect.Value) {
	known := fields(into.Type())
	for _, name := range slices.Sorted(maps.Keys(table)) {
		if l.full() {
			return
		}
		if field, ok := known[name]; ok {
			l.bind(child(key, name), table[name], into.FieldByIndex(field.Index))
			continue
		}
		names := slices.Sorted(maps.Keys(known))
		guess, near := nearest(name, names)
		switch home := homes(name); {
		case len(home) > 0 && !strings.HasPrefix(guess, name):
			l.fail(child(key, name), "unknown key here; it belongs %s", strings.Join(home, " or "))
		case near:
			l.fail(child(key, name), "unknown key; did you mean %s?", guess)
			if _, given := table[guess]; !given {
				l.excuse(child(key, guess))
			}
		default:
			l.fail(child(key, name), "unknown key; the nearest is %s, and docs/configuration.md lists them all", guess)
		}
	}
}

// excuse keeps a key, in any of a secret's forms, from being reported as missing.
func (l *loader) excuse(key string) {
	l.failed[key] = true
	l.failed[strings.TrimSuffix(strings.TrimSuffix(key, "_file"), "_env")] = true
}

// knownFields holds what fields has found, by type.
var knownFields sync.Map

// fields lists a section's keys. The result is shared, and must not be changed.
func fields(section reflect.Type) map[string]reflect.StructField {
	if known, ok := knownFields.Load(section); ok {
		return known.(map[string]reflect.StructField)
	}
	known := map[string]reflect.StructField{}
	for _, field := range reflect.VisibleFields(section) {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); name != "" && name != "-" {
			known[name] = field
		}
	}
	knownFields.Store(section, known)
	return known
}

// nearest returns the likeliest of names, and whether it is near enough to be what was meant.
func nearest(name string, names []string) (best string, near bool) {
	name = strings.ToLower(name[:min(len(name), 64)])
	// Edits count double, so that containing a name can rank between two edits and three.
	distance := func(known string) int {
		d := 2 * levenshtein.ComputeDistance(name, known)
		if len(name) >= 3 && (strings.Contains(known, name) || strings.Contains(name, known)) {
			return min(d, 5)
		}
		return d
	}
	best = slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	return best, distance(best) <= max(5, 2*len(name)/3)
}

// homes says where in the file a key of this name is known.
func homes(name string) []string {
	var places []string
	top := fields(reflect.TypeFor[file]())
	if field, ok := top[name]; ok && field.Type.Kind() == reflect.String {
		places = append(places, "at the top, above the first heading")
	}
	for _, section := range slices.Sorted(maps.Keys(top)) {
		t := top[section].Type
		heading := "[" + section + "]"
		if t.Kind() == reflect.Slice {
			t = t.Elem()
			heading = "[" + heading + "]"
		} else if t.Kind() == reflect.Map {
			t = t.Elem()
			heading = "[" + section + ".NAME]"
		}
		if t.Kind() != reflect.Struct {
			continue
		}
		if _, ok := fields(t)[name]; ok {
			places = append(places, "under "+heading)
		}
	}
	return places
}
