package main

import (
	"github.com/spf13/cobra"

	"keeper/internal/app/client"
)

func (a *app) refreshCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "refresh ID",
		Short:   "Refresh a connection now",
		Long:    "Refresh a connection now, even one that needs reauthorizing. Only --json prints the new token.",
		Example: "  keeper refresh firm-1",
		Args:    arguments("ID"),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = a.onConnection(client.Acting, func(cmd *cobra.Command, c *client.Client, id string) error {
		token, err := c.Refresh(id)
		if err != nil {
			return err
		}
		return show(cmd, *asJSON, token, func(s *screen) {
			s.line("Refreshed %s. Its access token ends %s.", id, moment(token.ExpiresAt, "at an unknown time"))
		})
	})
	return cmd
}
