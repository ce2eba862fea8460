package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keeper/internal/app/api"
	"keeper/internal/config"
)

// credentialPrefix is what the unit's LoadCredential=keeper:/etc/keeper/credentials puts before
// the name of each file in that folder.
const credentialPrefix = "keeper_"

// nameCredentials lets one path, "$CREDENTIALS_DIRECTORY/NAME", serve the service and an operator's
// shell alike. It points that variable at links which have the names of the files that were copied.
func nameCredentials() error {
	copies := os.Getenv("CREDENTIALS_DIRECTORY")
	runtime, _, _ := strings.Cut(os.Getenv("RUNTIME_DIRECTORY"), ":")
	entries, _ := os.ReadDir(copies) // loading the configuration names any secret that is missing
	prefixed := func(entry fs.DirEntry) bool { return strings.HasPrefix(entry.Name(), credentialPrefix) }
	if runtime == "" || !slices.ContainsFunc(entries, prefixed) {
		return nil
	}
	links := filepath.Join(runtime, "credentials")
	err := errors.Join(os.RemoveAll(links), os.Mkdir(links, 0o700))
	for _, entry := range entries {
		if err == nil {
			err = os.Symlink(filepath.Join(copies, entry.Name()), filepath.Join(links, strings.TrimPrefix(entry.Name(), credentialPrefix)))
		}
	}
	if err != nil {
		return fmt.Errorf("naming the credentials that systemd loaded: %w", err)
	}
	return os.Setenv("CREDENTIALS_DIRECTORY", links)
}

// copiedCredentials describes what systemd copied at the start. It is nil unless the unit says where from.
func copiedCredentials() *api.Credentials {
	source := os.Getenv("KEEPER_CREDENTIALS_SOURCE")
	copies := os.Getenv("CREDENTIALS_DIRECTORY")
	if source == "" {
		return nil
	}
	copied := &api.Credentials{Source: source, Digests: map[string]string{}}
	entries, _ := os.ReadDir(copies) // there is no folder if there was nothing to copy
	for _, entry := range entries {
		path := filepath.Join(copies, entry.Name())
		target, _ := os.Readlink(path)
		if !strings.HasPrefix(filepath.Base(target), credentialPrefix) {
			continue // a drop-in has loaded it from somewhere else
		}
		if data, err := os.ReadFile(path); err == nil {
			copied.Digests[entry.Name()] = config.Digest(data)
		}
	}
	return copied
}

// ChangedCredentials lists the files that were added, changed or removed since systemd copied them.
// The daemon may not read the originals, so this is for a command that root runs.
func ChangedCredentials(copied *api.Credentials) (paths []string, err error) {
	if copied == nil {
		return nil, nil
	}
	unseen := maps.Clone(copied.Digests)
	// Like systemd, this takes no link and no hidden file, and names a/b as a_b.
	err = fs.WalkDir(os.DirFS(copied.Source), ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || strings.Contains("/"+file, "/.") {
			return err
		}
		path := filepath.Join(copied.Source, file)
		name := strings.ReplaceAll(file, "/", "_")
		data, err := os.ReadFile(path)
		if config.Digest(data) != copied.Digests[name] {
			paths = append(paths, path)
		}
		delete(unseen, name)
		return err
	})
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("reading %s: %w", copied.Source, cause.Err)
	} else if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(unseen)) {
		paths = append(paths, filepath.Join(copied.Source, name))
	}
	return paths, nil
}
