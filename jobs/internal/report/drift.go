package report

import (
	"context"

	"keeper/internal/rules/connection"
	"keeper/internal/rules/drift"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// driftSample is how many connections of each status speak for a provider.
const driftSample = 100

// drift holds what a sample of a provider's connections has seen against its configuration as it now is.
func (r *Reporter) drift(ctx context.Context, h ProviderHealth) ([]drift.Finding, error) {
	if h.Provider == nil {
		return nil, nil
	}
	var sample []*connection.Connection
	for _, status := range []connection.Status{connection.Active, connection.Expiring, connection.Failing, connection.NeedsReauth} {
		if h.Counts[status] == 0 {
			continue
		}
		page, err := r.store.List(ctx, store.Filter{Provider: h.Name, Status: status, Limit: driftSample})
		if err != nil {
			return nil, err
		}
		sample = append(sample, page.Connections...)
	}
	return drift.Survey(h.Provider.Expected(), sample, task.Now()), nil
}
