package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"keeper/internal/base/hint"
	"keeper/internal/config"
	"keeper/store"
)

// checkCluster warns of what is unsafe in a shared store's set-up. It fails if a daemon would refuse that store.
func checkCluster(cmd *cobra.Command, cfg *config.Config) (warnings []string, err error) {
	const patience = 10 * time.Second
	ctx, cancel := context.WithTimeout(cmd.Context(), patience)
	defer cancel()
	hazards, err := store.Inspect(ctx, cfg.Store, cfg.Node())
	switch {
	case errors.Is(err, store.ErrUnavailable):
		return []string{"a daemon would have to wait: " + err.Error()}, nil
	case err != nil:
		return nil, hint.With(fmt.Errorf("a daemon would not start: %w", err), "mend that before you restart one that is running")
	}
	for _, h := range hazards {
		warnings = append(warnings, h.Detail)
	}
	return warnings, nil
}
