package main

import (
	"strings"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/base/phrase"
)

// profile is the flags that connect and edit share, which say how a connection's person is reached.
type profile struct {
	cmd                                    *cobra.Command
	label, language, timezone, backupEmail string
	muted                                  bool
}

func profileFlags(cmd *cobra.Command) *profile {
	p, f := &profile{cmd: cmd}, cmd.Flags()
	f.StringVar(&p.label, "label", "", "the `TEXT` by which its person knows this connection, such as 'Warsaw fleet'")
	f.StringVar(&p.language, "language", "", "the `CODE` of the language of its mail and pages, such as pl")
	f.StringVar(&p.timezone, "timezone", "", "the `ZONE` of their dates, such as Europe/Warsaw")
	f.StringVar(&p.backupEmail, "backup-email", "", "the `ADDRESS` of a second person")
	f.BoolVar(&p.muted, "muted", false, "its person wants no more reminders; --muted=false undoes that")
	return p
}

// fill sets the fields whose flags were given, and reports whether any was.
func (p *profile) fill(fields *api.Fields) (given bool) {
	changed := func(flag string) bool {
		given = given || p.cmd.Flags().Changed(flag)
		return p.cmd.Flags().Changed(flag)
	}
	if changed("label") {
		fields.Label = &p.label
	}
	if changed("language") {
		fields.Language = &p.language
	}
	if changed("timezone") {
		fields.Timezone = &p.timezone
	}
	if changed("backup-email") {
		fields.BackupEmail = &p.backupEmail
	}
	if changed("muted") {
		fields.Muted = &p.muted
	}
	return given
}

// differs reports whether a flag that was given contradicts c.
func (p *profile) differs(c api.Connection) bool {
	changed := p.cmd.Flags().Changed
	language := p.language
	if clean, err := phrase.CleanLanguage(language); err == nil {
		language = clean
	}
	return changed("label") && strings.TrimSpace(p.label) != c.Label || changed("language") && language != c.Language ||
		changed("timezone") && p.timezone != c.Timezone || changed("muted") && p.muted != c.Muted ||
		changed("backup-email") && !strings.EqualFold(p.backupEmail, c.BackupEmail)
}
