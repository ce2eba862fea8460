package main

import (
	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
)

func (a *app) tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token ID",
		Short: "Print a valid access token",
		Long:  "Print a connection's access token and nothing else, refreshing it first if need be.",
		Example: "  curl -H \"Authorization: Bearer $(keeper token firm-1)\" https://api.example.com/clients\n" +
			"  keeper token firm-1 --min-ttl 10m --json",
		Args: arguments("ID"),
	}
	minTTL := cmd.Flags().String("min-ttl", "", "refresh unless the token lasts this `DURATION`, such as 90s or 10m")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("min-ttl") {
			if _, err := api.ParseTTL(*minTTL); err != nil {
				return misuse("--min-ttl %v", err)
			}
		}
		return a.onConnection(client.Acting, func(cmd *cobra.Command, c *client.Client, id string) error {
			token, err := c.Token(id, *minTTL)
			if err != nil {
				return err
			}
			return show(cmd, *asJSON, token, func(s *screen) { s.line("%s", token.AccessToken) })
		})(cmd, args)
	}
	return cmd
}
