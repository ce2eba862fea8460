package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
	"keeper/internal/base/hint"
)

func (a *app) resumeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "resume PROVIDER",
		Short: "Lift a provider's halt or brake",
		Long: "Let keeper call a provider again after it refused the client's credentials. If it is not halted,\n" +
			"release the mail that is held. Failing and dead connections are tried again.\n" +
			"Read the remedy in `keeper status` first: at some providers, one request\n" +
			"with a wrong secret voids the right one.",
		Example: "  keeper resume class",
		Args:    arguments("PROVIDER"),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.reach(cmd, client.Acting, func(c *client.Client) error {
				err := c.Resume(args[0])
				if api.ProblemIn(err).Code == api.UnknownProvider {
					return hint.With(fmt.Errorf("no provider %q is configured", args[0]), "`keeper providers` lists those that are")
				} else if err != nil {
					return err
				}
				return show(cmd, false, nil, func(s *screen) {
					s.line("%s is resumed. Its failing and dead connections are tried once more; `keeper status` shows how they fare.", args[0])
				})
			})
		},
	}
}
