package grantfile

import "strings"

// profile fills in how the row's person is reached. An empty cell says nothing, and so clears nothing.
func (d *draft) profile(row *Row) {
	row.Label = d.oneLine(fieldLabel)
	row.Language, row.Timezone = optional(d.word(fieldLanguage)), optional(d.word(fieldTimezone))
	row.BackupEmail = optional(d.word(fieldBackupEmail))
	switch strings.ToLower(d.word(fieldMuted)) {
	case "":
	case "true", "t", "yes", "y", "1", "1.0":
		row.Muted = new(true)
	case "false", "f", "no", "n", "0", "0.0":
		row.Muted = new(false)
	default: // a guess could silence someone who wants their reminders
		d.refuse(d.fields[fieldMuted].label, "this is neither a yes nor a no", "write true or false, or leave it empty")
	}
}

// mutedText is empty for false, so that importing an old export unmutes nobody.
func mutedText(r *Record) string {
	if r.Muted != nil && *r.Muted {
		return "true"
	}
	return ""
}
