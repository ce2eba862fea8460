package daemon

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"keeper/internal/app/api"
	"keeper/internal/config"
)

// systemd copies credentials only at a start, and the daemon may not read the originals. So that an API key can be
// rotated with no restart, `keeper reload`, run by root, reads those of [[api_keys]] and hands them to the daemon.

// CredentialChanges is how the credentials that a configuration names differ from those that the daemon has.
type CredentialChanges struct {
	NeedRestart []string   // paths
	NeedReload  []string   // paths of API keys
	Reload      api.Reload // what a reload hands over
}

// CompareCredentials is for a command. text is that of its configuration file, which is at configPath.
func CompareCredentials(copied *api.Credentials, configPath string, text []byte) (CredentialChanges, error) {
	paths, err := ChangedCredentials(copied)
	if copied == nil || err != nil {
		return CredentialChanges{}, err
	}
	changes := CredentialChanges{Reload: api.Reload{KeyCredentials: map[string]*[]byte{}}}
	use := config.CredentialsIn(text)
	for _, path := range paths {
		name := strings.ReplaceAll(strings.TrimPrefix(path, filepath.Clean(copied.Source)+"/"), "/", "_")
		switch {
		case use.ForOther(name), use.ForAPIKey(name) && !trusted(copied.Source, configPath):
			changes.NeedRestart = append(changes.NeedRestart, path)
		case use.ForAPIKey(name):
			var content *[]byte
			if data, err := os.ReadFile(path); err == nil {
				content = &data
			} else if !errors.Is(err, fs.ErrNotExist) {
				return CredentialChanges{}, err
			}
			changes.Reload.KeyCredentials[name] = content
			if content == nil || config.Digest(*content) != copied.Handed[name] {
				changes.NeedReload = append(changes.NeedReload, path)
			}
		}
	}
	for name := range copied.Handed { // a file may be back to what it was at the start
		if _, changed := changes.Reload.KeyCredentials[name]; !changed && use.ForAPIKey(name) && !use.ForOther(name) {
			changes.NeedReload = append(changes.NeedReload, filepath.Join(copied.Source, name))
		}
	}
	return changes, nil
}

// trusted keeps root from sending the daemon files from whatever folder the daemon names.
func trusted(source, configPath string) bool {
	beside, _ := filepath.Abs(filepath.Join(filepath.Dir(configPath), "credentials"))
	return filepath.Clean(source) == beside || source == os.Getenv("KEEPER_CREDENTIALS_SOURCE")
}

// handedIn returns what a command has handed over. It is never nil, so that handing over none undoes an earlier reload's.
func handedIn(r api.Reload) config.KeyCredentials {
	keys := config.KeyCredentials{}
	for name, content := range r.KeyCredentials {
		if content == nil {
			keys[name] = nil
		} else {
			keys[name] = append([]byte{}, *content...) // an empty file is not a removed one
		}
	}
	return keys
}

// withHanded returns a description of systemd's copies that also has what stands in for some of them.
func withHanded(copied *api.Credentials, keys config.KeyCredentials) *api.Credentials {
	if copied == nil {
		return nil
	}
	with := *copied
	with.Handed = map[string]string{}
	for name, content := range keys {
		with.Handed[name] = config.Digest(content)
	}
	return &with
}
