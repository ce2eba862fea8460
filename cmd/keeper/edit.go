package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"keeper/internal/app/client"
	"keeper/internal/rules/connection"
)

func (a *app) editCommand() *cobra.Command {
	var email, name, account, ends, began string
	var pairs []string
	cmd := &cobra.Command{
		Use:   "edit ID",
		Short: "Change a connection's address, label, language or other details",
		Long: "Change what is on file for a connection. Its tokens stay as they are. A new address ends the\n" +
			"links that were sent to the old one. An empty value clears a detail.",
		Example: "  keeper edit firm-1 --email finance@example.com\n" +
			"  keeper edit firm-1 --account ''   # accept any account at the next authorization",
		Args: arguments("ID"),
	}
	f := cmd.Flags()
	f.StringVar(&email, "email", "", "the `ADDRESS` that reminders go to")
	f.StringVar(&name, "name", "", "the `NAME` of the person or firm, with which mail greets them")
	f.StringVar(&account, "account", "", "the `ID` at the provider that a reauthorization must be for; empty for any")
	f.StringArrayVar(&pairs, "param", nil, "set a `KEY=VALUE`, or with no value remove it; may be repeated")
	f.StringVar(&ends, "grant-expires-at", "", "the `TIME` at which the grant ends: 2027-03-25 (UTC) or 2027-03-25T14:30:00Z")
	f.StringVar(&began, "authorized-at", "", "the `TIME` at which the user consented, from which a configured max_lifetime counts")
	profile := profileFlags(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		fields := connection.Fields{Email: email}
		if f.Changed("name") {
			fields.Name = &name
		}
		if f.Changed("account") {
			fields.Account = &account
		}
		if fields.Params, err = readParams(pairs); err != nil {
			return err
		}
		if fields.GrantExpiresAt, err = readTime("--grant-expires-at", ends); err != nil {
			return err
		}
		if fields.AuthorizedAt, err = readTime("--authorized-at", began); err != nil {
			return err
		}
		editsPerson := profile.fill(&fields) || email != "" || fields.Name != nil
		editsGrant := ends != "" || began != "" || fields.Account != nil || fields.Params != nil
		if !editsPerson && !editsGrant {
			return misuse("say what to change, with --email, --name, --account, --param, --grant-expires-at, --authorized-at, %s",
				profileFlagList())
		}
		return a.onConnection(client.Acting, func(cmd *cobra.Command, c *client.Client, id string) error {
			edited, err := c.Edit(id, fields)
			if err != nil {
				return err
			}
			return show(cmd, *asJSON, edited, func(s *screen) { drawConnection(s, edited) })
		})(cmd, args)
	}
	return cmd
}

func readTime(flag, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	if !strings.Contains(text, "T") {
		text += "T00:00:00Z"
	}
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return time.Time{}, misuse("write %s as 2027-03-25 or 2027-03-25T14:30:00Z", flag)
	}
	return at, nil
}
