package config

import (
	"time"

	"github.com/robfig/cron/v3"
)

// daylight runs a cron schedule sensibly on the nights when a zone's clocks change. A time that is skipped
// runs at the jump, and one that comes twice runs once, unless the schedule runs in every hour.
type daylight struct{ *cron.SpecSchedule }

func (d daylight) Next(t time.Time) time.Time {
	next := d.SpecSchedule.Next(t)
	if next.IsZero() {
		return next
	}
	for change := d.changeAfter(t); !change.IsZero() && !change.After(next); change = d.changeAfter(change) {
		if d.skipsARun(change) {
			return change
		}
	}
	if d.repeatsARun(next) {
		return d.Next(next)
	}
	return next
}

// changeAfter is the next moment at which the zone's clocks may change, or zero if they never do.
func (d daylight) changeAfter(t time.Time) time.Time {
	_, end := t.In(d.Location).ZoneBounds()
	if !end.IsZero() && !end.After(t) {
		// Beyond a zone's table of changes, package time takes every year to have 365 days.
		// So all through the last day of a leap year it gives an end that has passed.
		return end.Add(24 * time.Hour)
	}
	return end
}

// skipsARun reports whether a run falls in the time that the clocks jump over at change.
func (d daylight) skipsARun(change time.Time) bool {
	before, by := shift(change)
	unchanged := *d.SpecSchedule
	unchanged.Location = time.FixedZone("", before)
	return by > 0 && unchanged.Next(change.Add(-time.Second)).Before(change.Add(by))
}

// repeatsARun reports whether the clocks show run's time for the second time, having been set back.
func (d daylight) repeatsARun(run time.Time) bool {
	const everyHour = 1<<24 - 1
	began, _ := run.In(d.Location).ZoneBounds()
	if began.IsZero() || d.Hour&everyHour == everyHour {
		return false
	}
	_, by := shift(began)
	return run.Before(began.Add(-by))
}

// shift is a zone's offset before one of its changes, in seconds, and how far its clocks then move ahead.
func shift(change time.Time) (before int, by time.Duration) {
	_, before = change.Add(-time.Second).Zone()
	_, after := change.Zone()
	return before, time.Duration(after-before) * time.Second
}
