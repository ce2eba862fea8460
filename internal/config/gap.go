package config

import (
	"time"

	"github.com/robfig/cron/v3"
)

const (
	// calendarYears is how long dates and weekdays take to fall together in every way that they can.
	calendarYears = 28
	// enoughDays takes a schedule that runs on most days through a leap year and every change of the clocks.
	enoughDays = 4 * 366
)

// LongestGap is the longest time between two runs of a schedule, whose days are those of zone.
// It is the same whenever it is asked.
func LongestGap(schedule cron.Schedule, zone *time.Location) time.Duration {
	if every, ok := schedule.(cron.ConstantDelaySchedule); ok {
		return every.Delay
	}
	newYear := time.Date(time.Now().Year(), time.January, 1, 0, 0, 0, 0, zone)
	end := newYear.AddDate(calendarYears, 0, 0)
	walk := gapWalk{schedule: schedule, zone: zone}
	run := schedule.Next(newYear.Add(-time.Second))
	for range enoughDays {
		if run.IsZero() || run.After(end) {
			break
		}
		run = walk.day(run)
	}
	return walk.longest
}

// A gapWalk measures the gaps of a schedule, a day at a time. Cron runs at the same times on every day on which it runs
// at all. So after one ordinary day, only the gap that follows the last run of each is new.
type gapWalk struct {
	schedule cron.Schedule
	zone     *time.Location
	longest  time.Duration

	seenOrdinaryDay bool
	lastRun         time.Duration // after the midnight of an ordinary day
}

// day measures the gaps that begin on the day of first, which is that day's first run.
// It returns the first run of a later day, or zero if there is none.
func (w *gapWalk) day(first time.Time) time.Time {
	year, month, day := first.In(w.zone).Date()
	midnight := time.Date(year, month, day, 0, 0, 0, 0, w.zone)
	tomorrow := time.Date(year, month, day+1, 0, 0, 0, 0, w.zone)
	ordinary := sameOffset(midnight.Add(-time.Hour), tomorrow.Add(time.Hour))

	run := first
	if ordinary && w.seenOrdinaryDay {
		run = midnight.Add(w.lastRun)
	}
	for {
		next := w.schedule.Next(run)
		if next.IsZero() {
			return next
		}
		w.longest = max(w.longest, next.Sub(run))
		if next.Before(tomorrow) {
			run = next
			continue
		}
		if ordinary {
			w.seenOrdinaryDay = true
			w.lastRun = run.Sub(midnight)
		}
		return next
	}
}

func sameOffset(a, b time.Time) bool {
	_, offsetA := a.Zone()
	_, offsetB := b.Zone()
	return offsetA == offsetB
}
