package config

import (
	"errors"
	"path"
	"strings"

	"keeper/internal/base/textfile"
	"keeper/internal/base/tomlfile"
)

// KeyCredentials is what the credentials that [[api_keys]] names hold now, by name. It stands in for the
// copies that systemd made at the start. A nil content is a file that has been removed.
type KeyCredentials map[string][]byte

// readNamed reads the file that a key names. written is its path as the configuration has it.
func (l *loader) readNamed(key, written, resolved string) ([]byte, error) {
	name, isCredential := credentialName(written)
	data, handedOver := l.keyCredentials[name]
	forAPIKey := strings.HasPrefix(key, "api_keys[")
	if !isCredential || !handedOver || !forAPIKey {
		return textfile.ReadSmall(resolved)
	}
	if data == nil {
		return nil, errors.New("the credential that this was copied from has been removed")
	}
	return data, nil
}

// credentialName returns the NAME of "$CREDENTIALS_DIRECTORY/NAME", or "." for the folder itself.
func credentialName(written string) (string, bool) {
	written = strings.TrimSpace(written)
	prefix := credentialsPrefix.FindString(written)
	return path.Clean(written[len(prefix):]), prefix != ""
}

// CredentialUse is which of systemd's credentials a file names.
type CredentialUse struct{ apiKeys, others map[string]bool }

// ForAPIKey reports whether [[api_keys]] names a credential.
func (u CredentialUse) ForAPIKey(name string) bool { return u.apiKeys[name] }

// ForOther reports whether any other setting names it, or the whole folder.
func (u CredentialUse) ForOther(name string) bool { return u.others[name] || u.others["."] }

// CredentialsIn reads no secret, and minds no mistake. A file that it cannot parse names none.
func CredentialsIn(data []byte) CredentialUse {
	use := CredentialUse{apiKeys: map[string]bool{}, others: map[string]bool{}}
	text, _, err := textfile.Decode(data)
	if err != nil || len(data) > textfile.MaxSmall {
		return use
	}
	var tree map[string]any
	if tomlfile.Unmarshal(text, &tree) != nil {
		return use
	}
	collectCredentials(tree["api_keys"], use.apiKeys)
	delete(tree, "api_keys")
	collectCredentials(tree, use.others)
	return use
}

func collectCredentials(value any, names map[string]bool) {
	switch value := value.(type) {
	case string:
		if name, ok := credentialName(value); ok {
			names[name] = true
		}
	case []any:
		for _, entry := range value {
			collectCredentials(entry, names)
		}
	case map[string]any:
		for _, entry := range value {
			collectCredentials(entry, names)
		}
	}
}
