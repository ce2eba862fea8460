package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/jobs"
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
		path, stateDir, err := a.locate()
		if err != nil {
			return err
		}
		c, err := findDaemon(cmd.Context(), path, stateDir)
		if err != nil {
			return err
		} else if c == nil {
			return withHint(fmt.Errorf("no daemon is running on %s", stateDir),
				"start it with `systemctl start keeper` or `keeper run`; if you have changed state_dir, that takes a restart")
		}
		defer c.http.CloseIdleConnections()
		result, err := c.reload(path)
		if err != nil {
			return err
		}
		return show(cmd, *asJSON, result, result.draw)
	}
	return cmd
}

func (c *client) reload(path string) (reloaded, error) {
	loaded, err := get[api.Loaded](c, "/v1/config")
	if api.ProblemIn(err).Code == api.Unavailable {
		err = withHint(fmt.Errorf("not reloaded: %w", err), "it will go on with the configuration that it started with; restart it, which is safe while it waits")
	}
	if err != nil {
		return reloaded{}, err
	}
	drift := compare(loaded, path)
	if err := drift.refuseReload(); err != nil {
		return reloaded{}, err
	}
	loaded, err = call[api.Loaded](c, http.MethodPost, "/v1/reload", drift.reload)
	if api.ProblemIn(err).Code == api.Invalid {
		err = withHint(fmt.Errorf("not reloaded:\n%w", err), "the daemon runs on as it was; mend that, and reload again")
	}
	if err != nil {
		return reloaded{}, err
	}
	// The reload has worked, whether or not the store answers this.
	all, _ := get[api.Providers](c, "/v1/providers")
	for _, p := range all.Providers {
		if p.State == string(jobs.ProviderUnconfigured) {
			loaded.Warnings = append(loaded.Warnings, fmt.Sprintf("[providers.%s] is gone, so its connections (%d) are not refreshed. %s", p.Name, p.Connections.Total(), p.Remedy))
		}
	}
	return reloaded{loaded.Path, loaded.NeedsRestart, loaded.Warnings}, nil
}

// refuseReload stops a reload that would seem to take what it cannot. An operator who believed that
// a new secret was in force would leave keeper sending the old one, which at Transact voids the new.
func (d *drift) refuseReload() error {
	switch {
	case d.Changed && !d.sameFile:
		return withHint(fmt.Errorf("not reloaded: the daemon runs on %s, and not on %s", d.Path, d.file), "edit that file, and name it with --config")
	case d.unread != nil:
		return withHint(fmt.Errorf("not reloaded: cannot tell whether a credential has changed: %w", d.unread), "run the command with sudo")
	case len(d.ChangedCredentials) > 0:
		return withHint(fmt.Errorf("not reloaded: %s", d.describeCredentials()), "systemd reads credentials only at a start, so run `systemctl restart keeper`")
	}
	return nil
}

func (r reloaded) draw(s *screen) {
	s.line("Reloaded %s.", r.Config)
	if len(r.NeedsRestart) > 0 {
		s.line("%s", describeRestart(r.NeedsRestart))
	}
	s.list("Warnings:", r.Warnings)
}
