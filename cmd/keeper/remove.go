package main

import (
	"github.com/spf13/cobra"

	"keeper/internal/app/client"
)

func (a *app) removeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove ID",
		Short:   "Forget a connection, and revoke its grant",
		Long:    "Forget a connection, and revoke its grant where the provider has an endpoint for that.\nThere is no undoing it.",
		Example: "  keeper remove firm-1",
		Args:    arguments("ID"),
	}
	asJSON := jsonFlag(cmd)
	keep := cmd.Flags().Bool("keep-grant", false, "do not revoke the grant, as when its token is to be imported under another id")
	cmd.RunE = a.onConnection(client.Acting, func(cmd *cobra.Command, c *client.Client, id string) error {
		fate, err := c.Remove(id, *keep)
		if err != nil {
			return err
		}
		removal := struct {
			ID      string `json:"id"`
			Revoked bool   `json:"revoked"`
			Detail  string `json:"detail"`
		}{id, fate.Revoked, fate.WhyNot}
		return show(cmd, *asJSON, removal, func(s *screen) {
			switch {
			case fate.AlreadyEnded:
				s.line("Removed %s. Its grant had already ended at the provider.", id)
			case removal.Revoked:
				s.line("Removed %s, and revoked its grant.", id)
			case removal.Detail != "":
				s.line("Removed %s. Its grant was not revoked: %s.", id, removal.Detail)
			default:
				s.line("Removed %s.", id)
			}
		})
	})
	return cmd
}
