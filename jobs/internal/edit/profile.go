package edit

import (
	"fmt"

	"keeper/internal/base/phrase"
	"keeper/internal/rules/connection"
	"keeper/notify"
)

// cleanProfile checks the fields that say how a person is reached, and gives the language its usual spelling.
func cleanProfile(f *connection.Fields) error {
	given := func(text *string) bool { return text != nil && *text != "" }
	if given(f.Language) {
		language, err := phrase.CleanLanguage(*f.Language)
		if err != nil {
			return fmt.Errorf("language: %w", err)
		}
		f.Language = &language
	}
	if given(f.Timezone) {
		if err := phrase.CheckZone(*f.Timezone); err != nil {
			return fmt.Errorf("timezone: %w", err)
		}
	}
	if given(f.BackupEmail) {
		if err := notify.CheckAddress(*f.BackupEmail); err != nil {
			return fmt.Errorf("backup_email: %w", err)
		}
	}
	return nil
}
