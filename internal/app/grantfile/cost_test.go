package grantfile

import (
	"strings"
	"testing"

	"keeper/internal/testing/cost"
)

// wideShapes are files of about size bytes that import, each as costly as its kind can be.
func wideShapes(size int) map[string]string {
	const record = `{"id":"a","provider":"p","email":"a@example.com","refresh_token":"rt",`
	rows := cost.Fill("a%d,p,a@example.com,rt%[1]d,word\n", size/16)
	return map[string]string{
		"empty headings":    headings + cost.Fill(",", size) + "x\n" + rows,
		"distinct headings": headings + cost.Fill(",%did", size) + "\n" + rows,
		"a long heading":    headings + "," + cost.Fill("x", size) + "\n" + rows,
		"keys":              record + cost.Fill(`"%d":0,`, size) + `"x":0}`,
		"repeated keys":     record + cost.Fill(`"":0,`, size) + `"x":0}`,
		"nested keys":       record + `"x":{` + cost.Fill(`"%d":0,`, size) + `"x":0}}`,
		"under a long key":  record + `"` + cost.Fill("x", size/2) + `":{` + cost.Fill(`"id":0,`, size/2) + `"x":0}}`,
		"nesting":           record + `"x":` + strings.Repeat(`{"x":`, 9000) + "0" + strings.Repeat("}", 9001),
	}
}

func TestNoShapeOfRecordCostsMoreThanItsSizeAllows(t *testing.T) {
	cost.SkipUnderRace(t)
	const size = maxRecord / 16 // the cost is by the size, and the test's too
	for name, text := range wideShapes(size) {
		t.Run(name, func(t *testing.T) {
			cost.AtMost(t, 128*size, func() {
				if rows, errs, _ := read(text, Options{}); len(rows) == 0 || len(errs) > 0 {
					t.Errorf("%d rows, and %.300v", len(rows), errs)
				}
			})
		})
	}
}

func TestARowThatTheAPIWouldRefuseWithItsBatchIsNamed(t *testing.T) {
	for want, text := range map[string]string{
		"line 2: the row has more than 1,000 scopes": headings + ",scopes\na,p,a@example.com,rt," + strings.Repeat("a ", 1001),
		"name is longer than 4 KiB":                  headings + ",extra." + strings.Repeat("a", 5000) + "\na,p,a@example.com,rt,b",
	} {
		if _, errs, _ := read(text, Options{}); len(errs) != 1 || !strings.Contains(errs[0].Error(), want) {
			t.Errorf("got %v, want %s", errs, want)
		}
	}
}
