package main

import (
	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
)

func (a *app) linkCommand() *cobra.Command {
	var request api.LinkRequest
	cmd := &cobra.Command{
		Use:     "link ID",
		Short:   "Print or mail the link that authorizes a connection",
		Long:    "Print a link with which a connection's user can authorize it again. Earlier links stay good.",
		Example: "  keeper link firm-1 --send\n  keeper link firm-1 --return-to https://app.example.com/settings",
		Args:    arguments("ID"),
	}
	linkFlags(cmd, &request)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		why := client.Reading
		if request.Send {
			why = client.Acting
		}
		return a.onConnection(why, func(cmd *cobra.Command, c *client.Client, id string) error {
			return printLink(cmd, c, id, request, *asJSON)
		})(cmd, args)
	}
	return cmd
}

func linkFlags(cmd *cobra.Command, request *api.LinkRequest) {
	cmd.Flags().BoolVar(&request.Send, "send", false, "also mail the link to the connection's address")
	cmd.Flags().StringVar(&request.ReturnTo, "return-to", "", "the `URL` to send the user on to afterwards")
}

// printLink puts only the link on standard output, for scripts.
func printLink(cmd *cobra.Command, c *client.Client, id string, request api.LinkRequest, asJSON bool) error {
	link, err := c.Link(id, request)
	if err != nil {
		return err
	}
	if err := show(cmd, asJSON, link, func(s *screen) { s.line("%s", link.URL) }); err != nil {
		return err
	}
	if request.Send {
		if status, err := c.Status(); err == nil {
			note(cmd, "A mail with the link is queued. Mail is %s.", describeMailRoute(status.MailRoute))
		}
	}
	if !c.Daemon {
		note(cmd, "No daemon runs here. The link opens only while `keeper run` does.")
	}
	return nil
}
