package deliver

import (
	"fmt"
	"strings"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// digestLines is how many connections the digest names under each heading.
const digestLines = 50

// digest tells the operator who has yet to act. With nobody to name, it sends nothing.
func (d *Deliverer) digest() (time.Time, error) {
	counts, err := d.store.Counts(d.tasks.Running)
	if err != nil {
		return time.Time{}, err
	}
	var sections []string
	waiting := 0
	for _, part := range []struct {
		status  connection.Status
		heading string
	}{
		{connection.NeedsReauth, "Stopped, and not yet reconnected"},
		{connection.Expiring, "Ending soon, and not yet renewed"},
		{connection.Pending, "Never connected"},
	} {
		total := 0
		for _, byStatus := range counts {
			total += byStatus[part.status]
		}
		if total == 0 {
			continue
		}
		lines, err := d.digestList(part.status, total)
		if err != nil {
			return time.Time{}, err
		}
		waiting += total
		sections = append(sections, fmt.Sprintf("%s (%d):", part.heading, total), lines)
	}
	if waiting == 0 {
		return time.Time{}, nil
	}
	schedule, now := d.settings.Load().Schedule, task.Now()
	if schedule.Digest == nil {
		return time.Time{}, nil
	}
	occasion := settings.Aligned(schedule.Digest).Next(now.In(schedule.Zone)) // the same on every node, so one sends
	digest := records.Memo(now, fmt.Sprintf("Connections waiting for their users: %d", waiting), sections...)
	// A change to a shorter period must not have to wait out the longer one.
	name := "digest/" + settings.LongestGap(schedule.Digest, schedule.Zone).Round(2*time.Hour).String()
	_, err = d.store.Once(d.tasks.Running, name, occasion, d.records.Deliverable([]connection.Notice{digest})...)
	d.Kick()
	return time.Time{}, err
}

func (d *Deliverer) digestList(status connection.Status, total int) (string, error) {
	page, err := d.store.List(d.tasks.Running, store.Filter{Status: status, Limit: digestLines})
	date := func(t time.Time) string { return t.In(d.settings.Load().Schedule.Zone).Format("2 January 2006") }
	var lines []string
	for _, c := range page.Connections {
		detail := "invited " + date(c.CreatedAt)
		switch status {
		case connection.NeedsReauth:
			detail = fmt.Sprintf("stopped %s (%s)", date(c.StoppedAt()), c.Reason)
		case connection.Expiring:
			detail = "ends " + date(c.Grant.ExpiresAt)
		}
		lines = append(lines, fmt.Sprintf("- %s, %s at %s: %s", c.Email, c.ID, c.Provider, detail))
	}
	if more := total - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("- and %d more: `keeper list --status %s`", more, status))
	}
	return strings.Join(lines, "\n"), err
}
