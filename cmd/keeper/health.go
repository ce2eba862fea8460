package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/web/probe"
)

func (a *app) healthCommand() *cobra.Command {
	var live bool
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Fail unless the daemon runs and can do its job",
		Long: "Ask the daemon what GET /healthz answers, and exit 0 if it is well and 1 if not. This is for a\n" +
			"container's health check: it needs no key, reads no secret and never opens the store.",
		Example: "  keeper health\n  keeper health --live",
		Args:    arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			path, stateDir, err := a.locate()
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), busyPatience)
			defer cancel()
			c, err := findDaemon(ctx, path, stateDir)
			if err != nil {
				return err
			} else if c == nil {
				return withHint(fmt.Errorf("no daemon is running on %s", stateDir), "start it with `systemctl start keeper` or `keeper run`")
			}
			defer c.http.CloseIdleConnections()
			route := probe.Healthz
			if live {
				route = probe.Livez
			}
			if err := c.probe(route); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "ok")
			return err
		},
	}
	cmd.Flags().BoolVar(&live, "live", false, "ask /livez instead, which fails only when a restart would help")
	return cmd
}

// probe returns the problems of a daemon that is not well.
func (c *client) probe(route string) error {
	req, err := http.NewRequestWithContext(c.ctx, http.MethodGet, "http://keeper"+route, nil)
	if err != nil {
		return err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return withHint(errors.New("the daemon did not answer"), "it may be frozen or stopping; see its log")
	}
	defer func() { _ = resp.Body.Close() }()
	var health api.Health
	switch {
	case resp.StatusCode == http.StatusOK:
		return nil
	case json.UnmarshalRead(resp.Body, &health) != nil || len(health.Problems) == 0:
		return withHint(fmt.Errorf("the daemon answered %s", resp.Status), "if keeper was upgraded, restart the daemon")
	}
	return withHint(errors.New(strings.Join(health.Problems, "; ")), "`keeper status` and the log have the cause")
}
