package notify

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"text/template"
)

// An operator's template is a program, and text/template lets one run for ever. So its work is counted, in bytes:
// those that it writes or computes, and a weight for each step that it takes.
const (
	maxWork    = 8 << 20 // for one mail. With MaxItems connections, the built-in templates use under a quarter
	stepWeight = 64
)

var errTooMuchWork = errors.New("the templates loop too long, or make more than 8 MB of text for one mail")

// A meter counts the work on one mail at a time. A nil one counts nothing.
type meter struct {
	mu   sync.Mutex
	left int
}

// begin gives the meter to one mail, until end is called.
func (m *meter) begin() (end func()) {
	if m == nil {
		return func() {}
	}
	m.mu.Lock()
	m.left = maxWork
	return m.mu.Unlock
}

func (m *meter) spend(work int) error {
	if m == nil {
		return nil
	}
	m.left -= work
	if m.left < 0 {
		return errTooMuchWork
	}
	return nil
}

// meteredText is a template's output.
type meteredText struct {
	meter *meter
	text  strings.Builder
}

func (t *meteredText) Write(p []byte) (int, error) {
	if err := t.meter.spend(len(p)); err != nil {
		return 0, err
	}
	return t.text.Write(p)
}

// The functions that addMeter makes templates call.
const (
	stepFunc   = "keeperStep"
	resultFunc = "keeperResult"
)

// funcs has those two, and stands in for the built-in functions that make text.
func (m *meter) funcs() template.FuncMap {
	return template.FuncMap{
		stepFunc:   func(weight int) (string, error) { return "", m.spend(weight) },
		resultFunc: func(result any) (any, error) { return result, m.spendOn(1, result) },
		"printf":   m.printf,
		"print":    m.paying(fmt.Sprint),
		"println":  m.paying(fmt.Sprintln),
		"html":     m.paying(template.HTMLEscaper),
		"js":       m.paying(template.JSEscaper),
		"urlquery": m.paying(template.URLQueryEscaper),
	}
}

// spendOn pays for so many copies of some values, before they are made.
func (m *meter) spendOn(copies int, values ...any) error {
	for _, value := range values {
		if err := m.spend(int(min(int64(copies)*int64(1+len(fmt.Sprint(value))), maxWork+1))); err != nil {
			return err
		}
	}
	return nil
}

func (m *meter) paying(makeText func(...any) string) func(...any) (string, error) {
	return func(values ...any) (string, error) {
		if err := m.spendOn(1, values...); err != nil {
			return "", err
		}
		return makeText(values...), nil
	}
}

var wideVerb = regexp.MustCompile(`%[-+# \d.\[\]]*(\*|\d{4})`)

func (m *meter) printf(format string, values ...any) (string, error) {
	if err := m.spend(len(format) + 1000*strings.Count(format, "%")); err != nil {
		return "", err
	}
	if wideVerb.MatchString(format) {
		return "", errors.New("a width must be a number under 1000")
	}
	if err := m.spendOn(1+strings.Count(format, "["), values...); err != nil { // %[1]s uses a value again
		return "", err
	}
	return fmt.Sprintf(format, values...), nil
}
