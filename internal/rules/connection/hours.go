package connection

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"
)

// Hours is when people are at work, by their own clocks. The zero value is any time.
type Hours struct {
	days     [7]bool // by time.Weekday
	from, to int     // minutes after midnight
}

var weekdays = strings.Fields("sunday monday tuesday wednesday thursday friday saturday")

// ParseHours reads days and a time of day, as in "Mon-Fri 08:00-18:00" or "Mon,Wed 9:00-12:00". No days is every day.
func ParseHours(text string) (h Hours, err error) {
	const remedy = `; write days and a time of day, as in "Mon-Fri 08:00-18:00"`
	text = strings.ReplaceAll(strings.ToLower(text), "–", "-")
	split := max(strings.IndexAny(text, "0123456789"), 0)
	opens, closes, _ := strings.Cut(text[split:], "-")
	if h.from, h.to = minuteOfDay(opens), minuteOfDay(closes); h.from < 0 || h.to < 0 {
		return Hours{}, errors.New("not working hours" + remedy)
	}
	if h.from >= h.to {
		return Hours{}, errors.New("the hours must end after they begin, and by 24:00" + remedy)
	}
	for days := range strings.SplitSeq(cmp.Or(strings.TrimSpace(text[:split]), "sun-sat"), ",") {
		from, to, isRange := strings.Cut(days, "-")
		first, last := weekday(from), weekday(to)
		if !isRange {
			last = first
		}
		if first < 0 || last < 0 {
			return Hours{}, errors.New("a day is not one of Mon, Tue, Wed, Thu, Fri, Sat and Sun" + remedy)
		}
		for h.days[last] = true; first != last; first = (first + 1) % 7 {
			h.days[first] = true
		}
	}
	return h, nil
}

// minuteOfDay is negative for what is not a time from 0:00 to 24:00.
func minuteOfDay(text string) int {
	if text = strings.TrimSpace(text); text == "24:00" {
		return 24 * 60
	}
	t, err := time.Parse("15:04", text)
	if err != nil {
		return -1
	}
	return 60*t.Hour() + t.Minute()
}

func weekday(name string) int {
	name = strings.TrimSpace(name)
	return slices.IndexFunc(weekdays, func(day string) bool { return len(name) >= 3 && strings.HasPrefix(day, name) })
}

func (h Hours) contains(t time.Time) bool {
	minute := 60*t.Hour() + t.Minute()
	return h.days[t.Weekday()] && h.from <= minute && minute < h.to
}

// closing is the end of a working day that is too late to send in: the reminding job may not run until after it.
const closing = 30 * time.Minute

// Pace is how often the reminding job must run so as not to miss the hours. It is zero for any time.
func (h Hours) Pace() time.Duration {
	return min(closing, time.Duration(h.to-h.from)*time.Minute) / 2
}

// latest returns t if it is a working time, and otherwise the start of the last working day before it.
func (h Hours) latest(t time.Time) time.Time {
	if h.contains(t) && h.contains(t.Add(closing)) {
		return t
	}
	for back := range 8 {
		opens := time.Date(t.Year(), t.Month(), t.Day()-back, 0, h.from, 0, 0, t.Location())
		if h.days[opens.Weekday()] && !opens.After(t) {
			return opens
		}
	}
	return t
}

// A slot is when one reminder or follow-up goes out: in a working hour from opens on, and at the latest at due.
type slot struct {
	opens, due time.Time
	hours      Hours
	zone       *time.Location
}

// slotFor moves a mail earlier, to a working hour, unless that would be before floor.
func (c *Connection) slotFor(p Policy, due, floor time.Time) slot {
	s := slot{opens: due, due: due, hours: p.SendHours}
	if p.SendHours != (Hours{}) {
		s.zone = p.Zone(c.Timezone)
		if moved := s.hours.latest(due.In(s.zone)); !moved.Before(floor) {
			s.opens = moved.UTC()
		}
	}
	return s
}

// open reports whether the mail may go at now. One whose working hours were missed waits for its own time.
func (s slot) open(now time.Time) bool {
	return passed(s.due, now) || passed(s.opens, now) && s.hours.contains(now.In(s.zone))
}

func (s slot) explain(what string) string {
	if s.opens.Before(s.due) {
		return what + ", moved earlier to working hours"
	}
	return what
}

// next is the first time from now on at which the slot is open.
func (s slot) next(now time.Time) time.Time {
	if now.Before(s.opens) {
		return s.opens
	}
	if s.open(now) {
		return now
	}
	t := now.In(s.zone)
	for ahead := range 8 {
		opens := time.Date(t.Year(), t.Month(), t.Day()+ahead, 0, s.hours.from, 0, 0, s.zone)
		if s.hours.days[opens.Weekday()] && opens.After(now) {
			return earlier(opens.UTC(), s.due)
		}
	}
	return s.due
}

// ExpectedReminder is NextReminder as of now: a mail whose working hours were missed is still to come.
func (c *Connection) ExpectedReminder(p Policy, now time.Time) (time.Time, string) {
	at, why := c.NextReminder(p)
	if !passed(at, now) || p.SendHours == (Hours{}) {
		return at, why
	}
	const missed = "a reminder whose working hours were missed"
	var next time.Time
	if c.Status == NeedsReauth && c.Told.Notices > 0 {
		next = c.followUpSlot(p).next(now)
	} else {
		deadline, stages := c.stagesLeft(p)
		for i, stage := range stages {
			if next = earlier(next, c.stageSlot(p, stage).next(now)); i > 0 {
				next = earlier(next, deadline.Add(-stage-(stages[i-1]-stage)/4)) // from then Remind sends it at any hour
			}
		}
	}
	switch {
	case next.IsZero():
		return at, why
	case next.After(now):
		return next, missed
	}
	return now, why
}
