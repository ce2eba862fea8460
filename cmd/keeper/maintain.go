package main

import (
	"errors"

	"github.com/spf13/cobra"

	"keeper/internal/app/daemon"
	"keeper/internal/config"
	"keeper/store"
)

type maintained struct {
	Connections int      `json:"connections"`
	Notices     int      `json:"notices"`
	Unreadable  []string `json:"unreadable"`
	Notes       []string `json:"notes"`
}

// maintain makes cmd one that needs the store to itself. done is the verb of its report.
func (a *app) maintain(cmd *cobra.Command, done string, work func(*config.Config, []string) (store.Report, error)) *cobra.Command {
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := a.loadConfig()
		if err != nil {
			return err
		}
		r, err := work(cfg, args)
		if errors.Is(err, store.ErrBusy) {
			return withHint(err, "`keeper %s` needs the store to itself: stop the daemon, on every node, and run it again", cmd.Name())
		}
		if err := errors.Join(err, daemon.BecomeOwner(cfg.StateDir)); err != nil {
			return err
		}
		return show(cmd, *asJSON, maintained{r.Connections, r.Notices, r.Unreadable, r.Notes}, func(s *screen) {
			s.line("%s %s and %s.", done, count(r.Connections, "connection"), count(r.Notices, "queued notice"))
			for _, text := range r.Notes {
				s.line("%s", text)
			}
			s.list("These records are damaged. Import them again with --replace, or remove them:", r.Unreadable)
		})
	}
	return cmd
}
