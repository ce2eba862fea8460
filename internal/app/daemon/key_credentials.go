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
	changes, use := CredentialChanges{Reload: api.Reload{KeyCredentials: map[string]*[]byte{}}}, config.CredentialsIn(text)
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

// handed is the API keys' credentials that the last good reload was given, by name. nil is a removed file.
type handed map[string][]byte

func handedIn(r api.Reload) handed {
	h := handed{}
	for name, content := range r.KeyCredentials {
		if h[name] = nil; content != nil {
			h[name] = append([]byte{}, *content...)
		}
	}
	return h
}

// addTo returns a description of the copies that also has these.
func (h handed) addTo(copied *api.Credentials) *api.Credentials {
	if copied == nil {
		return nil
	}
	with := *copied
	with.Handed = map[string]string{}
	for name, content := range h {
		with.Handed[name] = config.Digest(content)
	}
	return &with
}
