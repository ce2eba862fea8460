package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"keeper/internal/app/client"
	"keeper/internal/base/hint"
)

type reloaded struct {
	Config       string   `json:"config"`
	NeedsRestart []string `json:"needs_restart"`
	Warnings     []string `json:"warnings"`
}

func (a *app) reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have the daemon read its configuration again",
		Long: "Have the running daemon read its configuration, secrets and templates again, and report the outcome.\n" +
			"If anything is wrong with them, the daemon runs on as it was, and this command fails.",
		Example: "  keeper reload",
		Args:    arguments(),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		at, err := a.locate()
		if err != nil {
			return err
		}
		c, err := client.FindDaemon(cmd.Context(), at)
		if err != nil {
			return err
		} else if c == nil {
			return hint.With(fmt.Errorf("no daemon is running on %s", at.StateDir),
				"start it with `systemctl start keeper` or `keeper run`; if you have changed state_dir, that takes a restart")
		}
		defer c.Close()
		loaded, err := c.Reload(at.ConfigPath)
		if err != nil {
			return err
		}
		result := reloaded{loaded.Path, loaded.NeedsRestart, loaded.Warnings}
		return show(cmd, *asJSON, result, result.draw)
	}
	return cmd
}

func (r reloaded) draw(s *screen) {
	s.line("Reloaded %s.", r.Config)
	if len(r.NeedsRestart) > 0 {
		s.line("%s", describeRestart(r.NeedsRestart))
	}
	s.list("Warnings:", r.Warnings)
}
