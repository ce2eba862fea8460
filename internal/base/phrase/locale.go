package phrase

import (
	"errors"
	"path"
	"strings"
	"sync"
	"time"

	"golang.org/x/text/language"
)

// CleanLanguage returns a BCP 47 tag in its usual spelling: pl_pl becomes pl-PL. The language need
// not have a file. The error never quotes the input.
func CleanLanguage(name string) (string, error) {
	tag, err := parseTag(name)
	return tag.String(), err
}

// The longest names of a language and of a time zone.
const (
	maxTag  = 35
	maxZone = 100
)

var errNotTag = errors.New(`not a language code; write one from BCP 47, such as "pl" or "pt-BR"`)

func parseTag(name string) (language.Tag, error) {
	if len(name) > maxTag {
		return language.Und, errNotTag
	}
	tag, err := language.Parse(strings.TrimSpace(name))
	if err != nil || tag.IsRoot() {
		return language.Und, errNotTag
	}
	return tag, nil
}

// CheckZone says why name is not a time zone. The error never quotes the input.
func CheckZone(name string) error {
	if Zone(name, nil) == nil {
		return errors.New(`not a time zone; write an IANA name with its capitals, such as "Europe/Warsaw" or "UTC"`)
	}
	return nil
}

// zones holds those that were loaded, by name: loading one reads a file, and every refresh may ask.
var zones sync.Map

// Zone is the time zone of that name, or otherwise if the name is empty or unknown.
func Zone(name string, otherwise *time.Location) *time.Location {
	if zone, ok := zones.Load(name); ok {
		return zone.(*time.Location)
	}
	// "Local" would mean whichever machine reads it, and "Europe//Warsaw" works only where zones are files.
	if len(name) > maxZone || name == "Local" || name != path.Clean(name) {
		return otherwise
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return otherwise
	}
	zones.Store(name, zone)
	return zone
}
