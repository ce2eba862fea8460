package grantfile

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	dayFirst   = "dmy"
	monthFirst = "mdy"
)

type dateError struct{ cause, remedy string }

func (e *dateError) Error() string { return e.cause }

const writeADate = "write it like 2026-03-25T14:30:00Z or as Unix time, or leave it empty if it is unknown"

var (
	errNotDate  = &dateError{"this is not a date", writeADate}
	errNumber   = &dateError{"this number is neither a Unix time nor a spreadsheet's date", writeADate}
	errRounded  = &dateError{"a spreadsheet has rounded this time (like 1.77E+12)", "export it again from the source"}
	errTwoWays  = &dateError{"the date could be day first or month first", "give --date-order dmy or --date-order mdy"}
	errOrder    = &dateError{"there is no such date in the order that --date-order gives", "correct the date or the flag"}
	errZoneName = &dateError{"the zone's abbreviation does not say which zone it is",
		"give --timezone, such as Europe/London, or write an offset"}
)

// calendar reads one time, and reports what it had to assume and what the time proves.
type calendar struct {
	order     string
	zone      *time.Location
	dayOffset int
	zoneless  bool
	proved    string // the only order in which the date exists
}

var noTime = []string{"never", "none", "unknown", "infinity", "-infinity", "0", "0.0", "-1", "-62135596800"}

// parse returns UTC, or zero for the values that programs store to mean "none".
func (c *calendar) parse(v cell) (time.Time, error) {
	text := trim(v.text)
	t, err := time.Parse(time.RFC3339, text)
	switch {
	case err == nil:
	case len(text) > 100:
		return time.Time{}, errNotDate
	case isNull(text), slices.Contains(noTime, strings.ToLower(text)), strings.HasPrefix(text, "0000-00-00"):
		return time.Time{}, nil
	case isNumber(text):
		t, err = c.fromNumber(text, v.number)
	default:
		t, err = c.fromWords(text)
	}
	// The margins take in the epoch and the last day of 9999 as any zone shows them.
	if err != nil || t.Unix() < 2*24*3600 || t.Year() >= 9999 {
		return time.Time{}, err
	}
	return t.UTC(), nil
}

var (
	plainNumber = regexp.MustCompile(`^\d+([.,]\d+)?([Ee]\+?\d+)?$`)
	grouped     = regexp.MustCompile(`^(\d{1,3}(?:(?:,\d{3}){3,}|(?:\.\d{3}){3,}|(?:[ '’\x{a0}\x{202f}]\d{3}){3,}))([.,]\d+)?$`)
)

func isNumber(text string) bool { return plainNumber.MatchString(text) || grouped.MatchString(text) }

// fromNumber tells the unit by the size: the ranges of plausible times in each do not overlap.
func (c *calendar) fromNumber(text string, exact bool) (time.Time, error) {
	if m := grouped.FindStringSubmatch(text); m != nil {
		text = fold(m[1]) + m[2]
	}
	text = strings.Replace(strings.ToUpper(text), ",", ".", 1)
	number, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return time.Time{}, errNumber
	}
	if digits, _, ok := strings.Cut(text, "E"); ok {
		if !exact && len(digits) < 9 {
			return time.Time{}, errRounded
		}
		text = strconv.FormatFloat(number, 'f', -1, 64)
	}
	whole, fraction, _ := strings.Cut(text, ".")
	switch n, days := len(whole), int(min(number, 1e6))+c.dayOffset; {
	case days >= 40179 && days < 73051: // Excel's days, 2010 to 2099
		return time.Date(1899, 12, 30+days, 0, 0, int(math.Round(math.Mod(number, 1)*24*3600)), 0, c.local()), nil
	case (n == 8 || n == 14) && strings.HasPrefix(whole, "20"):
		return c.fromWords(whole[:8] + "T" + (whole[8:] + "000000")[:6])
	case whole == "253402300799", whole == "253402300799000", whole == "253402300799999", whole == "9223372036854775807":
		return time.Time{}, nil
	case whole[0] != '0' && (n == 10 || n == 13 || n == 16 || n == 19):
		return time.Unix(int64(atoi(whole[:5]))*1e5+int64(atoi(whole[5:10])), nanoseconds(whole[10:]+fraction)), nil
	}
	return time.Time{}, errNumber
}

var (
	compact = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)`)
	remark  = regexp.MustCompile(` \([\pL ]+\)$| M=[-+][\d.]+$|\[[\w/+-]+\]$`) // after JavaScript's, Go's and Java's times
	clock   = regexp.MustCompile(`(?:^|[ T,])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([AP])\.?M\b\.?)?` +
		`(?: ?(Z\b|[A-Z]{3,5}\b))?(?: ?([-+])(\d\d?)(?::?(\d\d))?\b(?: (?:[A-Z]{3,5}|[-+]\d+)\b)?)?`)
	datePart = regexp.MustCompile(`(\d+)(?:ST|ND|RD|TH)?|\pL+`)
)

// fromWords takes the time of day out of the text, and reads the rest as the date.
func (c *calendar) fromWords(text string) (time.Time, error) {
	text = strings.ToUpper(strings.Join(strings.Fields(text), " "))
	text = compact.ReplaceAllString(remark.ReplaceAllString(text, ""), "$1-$2-$3 $4:$5:$6")
	m := clock.FindStringSubmatch(text)
	if m == nil {
		m = make([]string, clock.NumSubexp()+1)
	} else {
		text = strings.Replace(text, m[0], " ", 1)
	}
	year, month, day, err := c.date(text)
	if err != nil {
		return time.Time{}, err
	}
	hour, minute, second := atoi(m[1]), atoi(m[2]), atoi(m[3])
	if hour > 23 || minute > 59 || second > 60 || m[5] != "" && hour > 12 || atoi(m[8]) > 14 || atoi(m[9]) > 59 {
		return time.Time{}, errNotDate
	}
	if m[5] != "" {
		hour %= 12
	}
	if m[5] == "P" {
		hour += 12
	}
	in := func(zone *time.Location) time.Time {
		return time.Date(year, time.Month(month), day, hour, minute, second, int(nanoseconds(m[4])), zone)
	}
	switch name := m[6]; {
	case m[7] != "":
		return in(time.FixedZone("", atoi(m[7]+"1")*(atoi(m[8])*3600+atoi(m[9])*60))), nil
	case name == "Z", name == "UTC", name == "GMT":
		return in(time.UTC), nil
	}
	t := in(c.local())
	if name, _ := t.Zone(); m[6] != "" && m[6] != strings.ToUpper(name) {
		return time.Time{}, errZoneName
	}
	return t, nil
}

func (c *calendar) date(text string) (year, month, day int, err error) {
	var numbers []string
	for _, part := range datePart.FindAllStringSubmatch(text, -1) {
		switch named := nameIndex(part[0], months); {
		case part[1] != "":
			numbers = append(numbers, part[1])
		case named > 0 && month == 0:
			month = named
		case nameIndex(part[0], weekdays) == 0 && part[0] != "AT" && part[0] != "OF":
			return 0, 0, 0, errNotDate
		}
	}
	if strings.ContainsAny(text, ":+") || len(numbers) != 3-min(month, 1) {
		return 0, 0, 0, errNotDate
	}
	first := numbers[0]
	last := numbers[len(numbers)-1]
	switch {
	case len(first) == 4:
		year = atoi(first)
		day = atoi(last)
		if month == 0 {
			month = atoi(numbers[1])
		}
	case len(last) != 2 && len(last) != 4:
		return 0, 0, 0, errNotDate
	default:
		if year, day = atoi(last), atoi(first); len(last) == 2 {
			year = 1970 + (year+30)%100
		}
		if month == 0 {
			month, day, err = c.monthAndDay(atoi(first), atoi(numbers[1]))
		}
	}
	if err == nil && (month < 1 || month > 12 || day < 1 || day > time.Date(year, time.Month(month+1), 0, 0, 0, 0, 0, time.UTC).Day()) {
		err = errNotDate
	}
	return year, month, day, err
}

func (c *calendar) monthAndDay(a, b int) (month, day int, err error) {
	switch {
	case a == b, a > 12 && b > 12:
		return a, b, nil
	case a > 12:
		c.proved = dayFirst
	case b > 12:
		c.proved = monthFirst
	}
	switch {
	case c.order == "" && c.proved == "":
		return 0, 0, errTwoWays
	case c.order != "" && c.proved != "" && c.order != c.proved:
		return 0, 0, errOrder
	case c.order == dayFirst || c.proved == dayFirst:
		return b, a, nil
	}
	return a, b, nil
}

func (c *calendar) local() *time.Location {
	if c.zoneless = true; c.zone != nil {
		return c.zone
	}
	return time.UTC
}

var (
	months   = strings.Fields("JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER")
	weekdays = strings.Fields("MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY")
)

// nameIndex is the place, from 1, of the name that word is or abbreviates; or 0.
func nameIndex(word string, names []string) int {
	return 1 + slices.IndexFunc(names, func(name string) bool { return len(word) >= 3 && strings.HasPrefix(name, word) })
}

func nanoseconds(fraction string) int64 { return int64(atoi((fraction + "000000000")[:9])) }

// atoi reads digits that a pattern has matched. Nothing is 0.
func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
