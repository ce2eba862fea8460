package report

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
)

// Results is whether the mail worked at one provider, over the last connection.ResultWindow.
type Results struct {
	Provider string
	Tallies  map[connection.Result]connection.Tally
}

// Results reports on each configured provider, by name.
func (r *Reporter) Results(ctx context.Context) (all []Results, err error) {
	for _, name := range slices.Sorted(maps.Keys(r.settings.Load().Providers)) {
		tallies, err := r.store.Results(ctx, name, task.Now().Add(-connection.ResultWindow))
		if err != nil {
			return nil, err
		}
		all = append(all, Results{name, tallies})
	}
	return all, nil
}

var (
	outcomesGauge = describe("outcomes", "Grants that were reminded about, renewed in time, lapsed, revoked or repaired in the last 90 days.", "provider", "outcome")
	toActGauge    = describe("time_to_act_seconds", "The time within which a share of those renewals or repairs came.", "provider", "outcome", "share")
)

func (p Results) collect(out chan<- prometheus.Metric) {
	for result, tally := range p.Tallies {
		out <- prometheus.MustNewConstMetric(outcomesGauge, prometheus.GaugeValue, float64(tally.Total()), p.Provider, string(result))
	}
	for _, result := range []connection.Result{connection.ResultRenewed, connection.ResultRepaired} {
		for _, share := range []float64{0.5, 0.9} {
			seconds := p.Tallies[result].Within(share).Seconds()
			if p.Tallies[result].Total() == 0 {
				seconds = math.NaN() // as Prometheus has it for a quantile of nothing
			} else if seconds == 0 {
				seconds = math.Inf(1)
			}
			out <- prometheus.MustNewConstMetric(toActGauge, prometheus.GaugeValue, seconds, p.Provider, string(result), fmt.Sprint(share))
		}
	}
}
