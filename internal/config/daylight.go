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
	for _, change := t.In(d.Location).ZoneBounds(); !change.IsZero() && !change.After(next); _, change = change.ZoneBounds() {
		before, by := shift(change)
		unchanged := *d.SpecSchedule
		unchanged.Location = time.FixedZone("", before)
		if by > 0 && unchanged.Next(change.Add(-time.Second)).Before(change.Add(by)) {
			return change
		}
	}
	const everyHour = 1<<24 - 1
	if began, _ := next.In(d.Location).ZoneBounds(); !began.IsZero() && d.Hour&everyHour != everyHour {
		if _, by := shift(began); next.Before(began.Add(-by)) {
			return d.Next(next)
		}
	}
	return next
}

// shift is a zone's offset before one of its changes, in seconds, and how far its clocks then move ahead.
func shift(change time.Time) (before int, by time.Duration) {
	_, before = change.Add(-time.Second).Zone()
	_, after := change.Zone()
	return before, time.Duration(after-before) * time.Second
}
