package main

import (
	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
)

func (a *app) moveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "move OLD NEW",
		Short: "Move a provider section's connections to another section",
		Long: "Move the connections of [providers.OLD] to [providers.NEW], with their tokens and links.\n" +
			"Use it after renaming a section. Reload first, so that the daemon knows the new name.",
		Example: "  keeper reload && keeper move class class-au",
		Args:    arguments("OLD", "NEW"),
	}
	asJSON := jsonFlag(cmd)
	force := cmd.Flags().Bool("force", false, "also move grants that were given to another client id or host than NEW's")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.reach(cmd, client.Acting, func(c *client.Client) error {
			moved, err := c.Move(args[0], api.MoveRequest{To: args[1], Force: *force})
			if err != nil {
				return err
			}
			return show(cmd, *asJSON, moved, func(s *screen) {
				s.line("Moved %s from %s to %s.", count(moved.Connections, "connection"), args[0], args[1])
				if moved.Left > 0 {
					s.line("%s stayed in %s, being of another client, damaged, or without the params that the new section's URLs need. "+
						"--force moves all but the damaged.", count(moved.Left, "connection"), args[0])
				}
				s.line("The new section's redirect URI is %s. Register that with the provider, "+
					"or set redirect_url to the one that is registered.", moved.RedirectURI)
			})
		})
	}
	return cmd
}
