package supervise

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// ClockWatch mends what a clock that has moved leaves behind, and tells the operator.
type ClockWatch struct {
	*task.Worker
	store    *store.Store
	records  *records.Records
	settings *settings.Current
	tasks    *task.Group
	rewound  func()
	alerts   *rate.Limiter // so that a clock which keeps jumping draws few

	mu    sync.Mutex
	jumps []time.Duration // that have yet to be seen to
}

// NewClockWatch returns a watch that calls rewound once it has made things due that lay in the future.
func NewClockWatch(st *store.Store, r *records.Records, s *settings.Current, tasks *task.Group, rewound func()) *ClockWatch {
	w := &ClockWatch{store: st, records: r, settings: s, tasks: tasks, rewound: rewound, alerts: rate.NewLimiter(rate.Every(6*time.Hour), 4)}
	w.Worker = tasks.NewWorker("clock", w.look)
	return w
}

// Jumped tells the watch of a jump that this process has seen.
func (w *ClockWatch) Jumped(by time.Duration) {
	w.records.Clock.Jumped(by)
	w.mu.Lock()
	w.jumps = append(w.jumps, by)
	w.mu.Unlock()
	w.Kick()
}

// noteEvery is how often the time is recorded. That shows a clock that was set back while keeper was stopped, or another node's.
const noteEvery = 15 * time.Minute

func (w *ClockWatch) look() (time.Time, error) {
	ctx, now := w.tasks.Running, task.Now()
	w.mu.Lock()
	jumps := w.jumps
	w.mu.Unlock()
	latest, err := w.store.NoteTime(ctx, now)
	if err != nil {
		return time.Time{}, err
	}
	seen := len(jumps)
	back := slices.ContainsFunc(jumps, func(by time.Duration) bool { return by < -connection.Skew })
	if ahead := latest.Sub(now); ahead > connection.Skew && !back {
		back, jumps = true, append(slices.Clip(jumps), -ahead)
	}
	if back {
		if err := w.rewind(ctx); err != nil {
			return time.Time{}, err
		}
	}
	for _, by := range jumps {
		if by.Abs() > connection.Skew && w.alerts.Allow() {
			err = errors.Join(err, w.records.Raise(clockAlert(by, task.Now())))
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.jumps = w.jumps[seen:]
	return task.Now().Add(max(noteEvery, w.settings.Load().SweepGap)), err
}

func (w *ClockWatch) rewind(ctx context.Context) error {
	for name := range w.settings.Load().Providers {
		if err := w.records.ReviewAll(ctx, name, func() {}); err != nil {
			return err
		}
	}
	defer w.rewound()
	return w.store.Rewind(ctx, task.Now())
}

func clockAlert(by time.Duration, now time.Time) connection.Notice {
	host, _ := os.Hostname()
	what := "jumped ahead by " + duration.Words(by) + ", or the machine was suspended for that long"
	if by < 0 {
		what = "gone back by " + duration.Words(-by) + ", or is that far behind another node's"
	}
	return records.Alert(now, records.ClockJump, "keeper's clock has jumped",
		"The clock of "+cmp.Or(host, "this machine")+" has "+what+". It now reads "+now.Format(time.RFC3339)+".",
		"keeper refreshes every token whose age it can no longer tell, and erases no deadline. After a jump of an hour or more while it runs, "+
			"reminders and notices wait for an hour, or until the clock jumps back.",
		"If that time is wrong, set it right now. Then check the time service, with `timedatectl`.")
}
