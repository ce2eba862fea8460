package jobs

import "context"

// Hazards says what is unsafe in the set-up of a store that nodes share, each with its remedy.
func (e *Engine) Hazards(ctx context.Context) (warnings []string, err error) {
	hazards, err := e.store.Hazards(ctx, e.Config().Node())
	for _, h := range hazards {
		warnings = append(warnings, h.Detail)
	}
	return warnings, err
}
