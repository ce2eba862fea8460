package supervise

import (
	"fmt"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
)

// policyName changes with whatever in a policy the stored deadlines and plans follow from.
func policyName(p connection.Policy) string {
	name := fmt.Sprint(p.Lifetimes, p.Before, p.FollowUps)
	if p.SendHours != (connection.Hours{}) {
		name += fmt.Sprint(p.SendHours, p.Zone(""))
	}
	return name
}

// review has the connections brought in line with a policy that has changed. A node does so once
// for each of its own policies, so nodes that disagree do not keep undoing each other's work.
func (w *watch) review(p *blame.Provider) {
	if name := policyName(p.Policy); name != w.policy && w.sweeping.Load() {
		if w.policy = name; name != p.Reviewed {
			w.reviewer.Kick()
		}
	}
}

func (w *watch) reviewAll() (time.Time, error) {
	setup, ok := w.settings.Load().Setups[w.name]
	if !ok {
		return time.Time{}, nil
	}
	name := func(name string) error {
		return w.records.UpdateProvider(w.tasks.Running, setup, func(p *blame.Provider, _ time.Time) ([]connection.Notice, error) {
			p.Reviewed = name
			return nil, nil
		})
	}
	// Cut short, the review leaves some connections under each policy.
	if err := name(""); err != nil {
		return time.Time{}, err
	}
	if err := w.records.ReviewAll(w.tasks.Running, w.name, task.GiveWay(w.tasks.Running, w.refresher.Busy)); err != nil {
		return time.Time{}, err
	}
	return time.Time{}, name(policyName(setup.Policy))
}
