package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"keeper/internal/app/client"
	"keeper/internal/base/hint"
)

func (a *app) healthCommand() *cobra.Command {
	var live bool
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Fail unless the daemon runs and can do its job",
		Long: "Ask the daemon what GET /healthz answers, and exit 0 if it is well and 1 if not. This is for a\n" +
			"container's health check: it needs no key, reads no secret and never opens the store.",
		Example: "  keeper health\n  keeper health --live",
		Args:    arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			at, err := a.locate()
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), client.BusyPatience)
			defer cancel()
			c, err := client.FindDaemon(ctx, at)
			if err != nil {
				return err
			} else if c == nil {
				return hint.With(fmt.Errorf("no daemon is running on %s", at.StateDir),
					"start it with `systemctl start keeper` or `keeper run`")
			}
			defer c.Close()
			probe := c.Healthy
			if live {
				probe = c.Live
			}
			if err := probe(); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "ok")
			return err
		},
	}
	cmd.Flags().BoolVar(&live, "live", false, "ask /livez instead, which fails only when a restart would help")
	return cmd
}
