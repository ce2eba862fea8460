package supervise

import (
	"context"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
)

// warnOfExpiry tells the operator, once for each stage, that their own credential is ending. The marks are
// named by the date, so a corrected one starts afresh.
func (w *watch) warnOfExpiry(ctx context.Context, p *blame.Provider) error {
	now := task.Now()
	if p.Expiry.At.IsZero() || !w.sweeping.Load() || w.records.Clock.InDoubt() > 0 {
		return nil
	}
	if p.NoteDate(now) {
		err := w.records.UpdateProvider(ctx, p.Setup, func(stored *blame.Provider, now time.Time) ([]connection.Notice, error) {
			return nil, records.Changed(stored.NoteDate(now))
		})
		if err != nil {
			return err
		}
	}
	warning := p.ExpiryWarning(now)
	if warning == nil {
		return nil
	}
	mark, stage := "expiry/"+p.Name+"/"+p.Expiry.At.Format(time.RFC3339), p.Expiry.Stage(now)
	if w.settings.Load().Mailer.Operator() == "" {
		mark += "/logged" // the mail is still owed, and this stage may be the last
	}
	if told, err := w.store.Last(ctx, mark); err != nil || !stage.After(told) {
		return err
	}
	return w.records.AlertOnce(mark, stage, records.Alert(now, records.CredentialEnds, warning.Headline,
		warning.Headline+". "+warning.Effect, warning.Remedy,
		"keeper tells you 30, 14, 7 and 1 days before the date, and once it has passed."))
}
