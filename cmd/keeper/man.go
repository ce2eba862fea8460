package main

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func manCommand() *cobra.Command {
	return &cobra.Command{
		Use: "man", Short: "Print the man page", Example: "  keeper man > keeper.1", Hidden: true, Args: arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			page := manPage{bufio.NewWriter(cmd.OutOrStdout())}
			root := cmd.Root()
			fmt.Fprintf(page, ".TH KEEPER 1 \"\" \"keeper %s\" \"User Commands\"\n.nh\n.ad l\n", buildVersion())
			page.section("NAME", "keeper - keep OAuth 2.0 connections alive")
			page.section("SYNOPSIS", "keeper COMMAND [flags]")
			page.section("DESCRIPTION", root.Long)
			page.flags(root.PersistentFlags())
			page.section("COMMANDS", "Unless it says otherwise, a command works whether or not the daemon runs.")
			page.commands(root)
			page.section("EXIT STATUS", "0 on success, 1 on failure, 2 on misuse.")
			page.section("ENVIRONMENT", "KEEPER_CONFIG names the configuration, and STATE_DIRECTORY the default state folder.")
			page.section("FILES", "/etc/keeper/keeper.toml is the configuration, /etc/keeper/credentials holds its secrets,\n"+
				"and /var/lib/keeper the store and the generated keys.")
			return page.Flush()
		},
	}
}

// manPage writes one page of roff for all commands.
type manPage struct{ *bufio.Writer }

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "\n\n", "\n.PP\n\\&", "\n", "\n\\&")

func roff(text string) string { return `\&` + roffEscapes.Replace(text) }

func (p manPage) section(name, text string) { fmt.Fprintf(p, ".SH %s\n%s\n", name, roff(text)) }

func (p manPage) commands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.IsAvailableCommand() {
			continue
		}
		if cmd.HasSubCommands() && cmd.Long == "" {
			p.commands(cmd)
			continue
		}
		text := cmd.Long
		if text == "" {
			text = cmd.Short + "."
		}
		fmt.Fprintf(p, ".SS %s\n%s\n", roff(parent.CommandPath()+" "+cmd.Use), roff(text))
		p.flags(cmd.LocalNonPersistentFlags())
		fmt.Fprintf(p, ".PP\n.nf\n%s\n.fi\n", roff(cmd.Example))
	}
}

func (p manPage) flags(flags *pflag.FlagSet) {
	flags.VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		if !f.Hidden {
			fmt.Fprintf(p, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff("--"+f.Name), roff(value), roff(usage))
		}
	})
}
