package main

import (
	"slices"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
	"keeper/internal/rules/connection"
)

func (a *app) inviteCommand() *cobra.Command {
	var request api.InviteRequest
	cmd := &cobra.Command{
		Use:   "invite --provider NAME",
		Short: "Mail links to many, for a new scope or a new client",
		Long: "Mail a link to the users of a provider's connections. Their grants go on working meanwhile. It passes over\n" +
			"those who are muted or unreachable, and those whom it mailed in the last hour, so it can be run again if cut short.",
		Example: "  keeper invite --provider class --missing-scopes --dry-run\n  keeper invite --provider class --status pending",
		Args:    arguments(),
	}
	f := cmd.Flags()
	f.StringVar(&request.Provider, "provider", "", "the provider's `NAME`")
	f.StringVar((*string)(&request.Status), "status", "", "only those of this `STATUS`: active, expiring, failing, needs_reauth or pending")
	f.BoolVar(&request.MissingScopes, "missing-scopes", false, "only those whose grant lacks a configured scope")
	f.BoolVar(&request.DryRun, "dry-run", false, "list who would be mailed, and mail nobody")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		why := client.Acting
		switch {
		case request.Provider == "":
			return misuse("--provider is required; `keeper providers` lists them")
		case request.Status != "" && !slices.Contains(connection.Statuses, request.Status):
			return misuse("--status must be one of %v", connection.Statuses)
		case request.DryRun:
			why = client.Reading
		}
		return a.reach(cmd, why, func(c *client.Client) error {
			all, err := c.Invite(request)
			if err != nil {
				return err
			}
			if err := show(cmd, *asJSON, all, func(s *screen) { drawInvitations(s, all, request.DryRun) }); err != nil {
				return err
			}
			if status, err := c.Status(); err == nil && !request.DryRun && len(all.Invited) > 0 {
				note(cmd, "Mail is %s.", describeMailRoute(status.MailRoute))
			}
			return nil
		})
	}
	return cmd
}

func drawInvitations(s *screen, all api.Invitations, dryRun bool) {
	var rows [][]string
	for _, one := range all.Invited {
		rows = append(rows, []string{one.ID, one.Email})
	}
	for _, one := range all.Skipped {
		rows = append(rows, []string{one.ID, one.Email, "skipped: " + one.Why})
	}
	s.table("", rows...)
	if dryRun {
		s.line("Would be invited: %d. Skipped: %d. Nobody was mailed.", len(all.Invited), len(all.Skipped))
	} else {
		s.line("Invitations queued: %d. Skipped: %d.", len(all.Invited), len(all.Skipped))
	}
}
