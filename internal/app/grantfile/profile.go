package grantfile

import (
	"strings"

	"keeper/internal/base/phrase"
)

// profile fills in how the row's person is reached. An empty cell says nothing, and so clears nothing.
func (d *draft) profile(row *Row, r *report) {
	row.Label = d.oneLine(fieldLabel)
	row.Language, row.Timezone = optional(d.word(fieldLanguage)), optional(d.word(fieldTimezone))
	// Many tables have columns of these names for their own ends, and no grant should stay out because of one.
	if row.Language != nil {
		if _, err := phrase.CleanLanguage(*row.Language); err != nil {
			row.Language = nil
			r.count(d.line, "The language was left out in %s: it is not a code such as pl or pt-BR.")
		}
	}
	if row.Timezone != nil && phrase.CheckZone(*row.Timezone) != nil {
		row.Timezone = nil
		r.count(d.line, "The timezone was left out in %s: it is not a name such as Europe/Warsaw.")
	}
	row.BackupEmail = optional(d.word(fieldBackupEmail))
	row.Muted = d.yesOrNo(fieldMuted)
}

// yesOrNo is nil for an empty cell.
func (d *draft) yesOrNo(f field) *bool {
	switch strings.ToLower(d.word(f)) {
	case "":
	case "true", "t", "yes", "y", "1", "1.0":
		return new(true)
	case "false", "f", "no", "n", "0", "0.0":
		return new(false)
	default: // a guess could silence someone who wants their reminders
		d.refuse(d.fields[f].label, "this is neither a yes nor a no", "write true or false, or leave it empty")
	}
	return nil
}

func clientCredentialsText(r *Record) string {
	if r.ClientCredentials {
		return "true"
	}
	return ""
}

// mutedText is empty for false, so that importing an old export unmutes nobody.
func mutedText(r *Record) string {
	if r.Muted != nil && *r.Muted {
		return "true"
	}
	return ""
}
