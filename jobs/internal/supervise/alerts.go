package supervise

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

var topics = map[blame.Stop]records.Topic{
	blame.Halted: records.Halted, blame.Resting: records.Resting, blame.Losing: records.Failing, blame.Running: records.MailHeld,
}

// raise tells the operator of each alarm that they are due to hear of.
func (w *watch) raise(ctx context.Context, p *blame.Provider, held blame.Holds, probeAtHand bool) error {
	var oldest *connection.Connection
	var err error
	if time.Since(w.sampledAt) >= w.settings.Load().WatchEvery()/2 {
		w.sampledAt = time.Now()
		if oldest, err = w.records.LongestFailing(ctx, w.name); err != nil {
			return err
		}
	}
	due := func(p *blame.Provider, now time.Time) (alarms []blame.Alarm, changed bool) {
		changed = p.NoteHolds(held, probeAtHand, now)
		alarms = p.Alarms(held, now)
		if oldest != nil {
			if outage, lasts := p.Outage(oldest, now); lasts {
				alarms = append(alarms, outage)
			}
		}
		alarms = slices.DeleteFunc(alarms, func(a blame.Alarm) bool { return !a.Tell(now) })
		return alarms, changed || len(alarms) > 0
	}
	if _, changed := due(p, task.Now()); !changed {
		return nil
	}
	concerned, err := w.describeFailing(ctx)
	if err != nil {
		return err
	}
	return w.records.UpdateProvider(ctx, p.Setup, func(p *blame.Provider, now time.Time) (alerts []connection.Notice, err error) {
		alarms, changed := due(p, now)
		for _, a := range alarms {
			alerts = append(alerts, records.Alert(now, topics[a.Stop], a.Subject, "Cause: "+strings.TrimPrefix(a.Evidence, "held: "), concerned, a.Effect, a.Remedy, "This alert repeats daily while that lasts."))
		}
		return alerts, records.Changed(changed)
	})
}

func (w *watch) describeFailing(ctx context.Context) (string, error) {
	const named = 10
	counts, err := w.store.Counts(ctx)
	if err != nil {
		return "", err
	}
	ids, _, err := w.store.WithStatus(ctx, w.name, connection.Failing, store.Cursor{}, named)
	failing := counts[w.name][connection.Failing]
	if more := failing - len(ids); more > 0 {
		ids = append(ids, fmt.Sprintf("and %d more", more))
	}
	return "Connections failing so far: " + cmp.Or(strings.Join(ids, ", "), "none") + ".", err
}

func unconfiguredAlert(provider string, live int, path string, now time.Time) connection.Notice {
	return records.Alert(now, records.Unconfigured, "Provider "+provider+" is gone from the configuration: its connections are not refreshed",
		fmt.Sprintf("%s has no [providers.%s] section. Live connections that belong to it: %d.", path, provider, live),
		"Their grants are kept, but lapse if that lasts. Their users are not mailed. This alert repeats daily.",
		settings.GoneRemedy(provider))
}
