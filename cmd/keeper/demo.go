package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"keeper/internal/app/demo"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch keeper at work on simulated providers",
		Long: `Run the real daemon against five simulated providers and an inbox, all on this
machine. It needs no configuration, and leaves nothing behind.`,
		Example: "  keeper demo",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Neither a closed pipe nor a closed terminal may end the demo before it has tidied up.
			signal.Ignore(syscall.SIGPIPE)
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			return demo.Run(ctx, cmd.OutOrStdout())
		},
	}
}
