// Package duration owns how keeper reads and writes lengths of time: "90s", "15m", "14d".
package duration

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Day is 24 hours, whatever the calendar does.
const Day = 24 * time.Hour

// Max is the longest duration that keeper works with.
const Max = 100 * 365 * Day

var errForm = errors.New(`write a number and a unit, such as "90s", "15m", "12h" or "14d"`)

// Parse reads what time.ParseDuration reads, with days allowed in front: "14d", "1d12h".
// Negative durations and those beyond Max are errors. The error never quotes the input.
func Parse(text string) (time.Duration, error) {
	text = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(text)), " ", "")
	if text == "" || strings.ContainsAny(text, "+-") {
		return 0, errForm
	}
	var days float64
	if count, rest, ok := strings.Cut(text, "d"); ok {
		var err error
		if days, err = strconv.ParseFloat(count, 64); err != nil || math.IsNaN(days) {
			return 0, errForm
		}
		text = rest
	}
	var clock time.Duration
	if text != "" {
		var err error
		if clock, err = time.ParseDuration(text); err != nil {
			return 0, errForm
		}
	}
	if days*float64(Day)+float64(clock) > float64(Max) {
		return 0, errors.New("use at most 100 years")
	}
	return time.Duration(days*float64(Day)) + clock, nil
}

// Format writes d, to the second, in the form that Parse reads.
func Format(d time.Duration) string {
	d = d.Abs().Round(time.Second)
	if d == 0 {
		return "0s"
	}
	var b strings.Builder
	for _, u := range units {
		if n := d / u.size; n > 0 {
			fmt.Fprintf(&b, "%d%c", n, u.name[0])
			d %= u.size
		}
	}
	return b.String()
}

// Words writes d for people, rounded to its largest unit: "14 days", "1 hour".
func Words(d time.Duration) string {
	n, unit := Largest(d)
	if n != 1 {
		unit += "s"
	}
	return fmt.Sprintf("%d %s", n, unit)
}

// Largest rounds d to its largest unit: "day", "hour", "minute" or "second".
func Largest(d time.Duration) (n int, unit string) {
	d = d.Abs()
	i := 0
	// Round by the next unit first, so that 23h59m reads as a day.
	for i < len(units)-1 && d.Round(units[i+1].size) < units[i].size {
		i++
	}
	return int(d.Round(units[i].size) / units[i].size), units[i].name
}

// Relative writes t as seen from now: "in 3 days", "5 minutes ago".
func Relative(t, now time.Time) string {
	switch d := t.Sub(now); {
	case d.Abs() < time.Second:
		return "now"
	case d > 0:
		return "in " + Words(d)
	default:
		return Words(d) + " ago"
	}
}

var units = []struct {
	name string
	size time.Duration
}{{"day", Day}, {"hour", time.Hour}, {"minute", time.Minute}, {"second", time.Second}}
