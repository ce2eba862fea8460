package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"keeper/internal/base/textfile"
	"keeper/internal/base/tomlfile"
)

// Where the packages put things. An operator's shell lacks the variables that systemd sets for
// the service, and must still arrive at the same files.
const (
	systemConfig      = "/etc/keeper/keeper.toml"
	systemCredentials = "/etc/keeper/credentials"
	systemState       = "/var/lib/keeper"
)

// Find returns the file to use: flag, $KEEPER_CONFIG, ./keeper.toml or /etc/keeper/keeper.toml.
// The first two are returned whether or not they exist.
func Find(flag string) (string, error) {
	if path := cmp.Or(flag, os.Getenv("KEEPER_CONFIG")); path != "" {
		return path, nil
	}
	for _, path := range []string{"keeper.toml", systemConfig} {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return path, nil
		}
	}
	return "", errors.New("there is no keeper.toml here or in /etc/keeper; write one with `keeper init`, or name one with --config")
}

var stateDirLine = regexp.MustCompile(`^\s*["']?state_dir\b`)

// Locate returns the state folder of the file at path. It reads no secret, and minds no mistake
// in the file but one in state_dir itself.
func Locate(path string) (string, error) {
	data, err := readConfig(path)
	if err != nil {
		return "", err
	}
	l, text, err := newLoader(data, path)
	if err != nil {
		return "", err
	}
	stateDir := l.stateDir(l.writtenStateDir(text))
	if err := l.err(); err != nil {
		return "", err
	}
	return stateDir, nil
}

// writtenStateDir reads that one key, from its own line alone if the file is not TOML.
func (l *loader) writtenStateDir(text string) string {
	var f struct {
		StateDir string `toml:"state_dir"`
	}
	if tomlfile.Unmarshal(text, &f) == nil {
		l.lines = keyLines(text)
		return f.StateDir
	}
	for number, line := range numbered(text) {
		if !stateDirLine.MatchString(line) {
			continue
		}
		l.lines = map[string]int{"state_dir": number}
		if tomlfile.Unmarshal(line, &f) != nil {
			l.fail("state_dir", "not text; put the folder in double quotes")
		}
		break
	}
	return f.StateDir
}

// DefaultStateDir returns the state folder that the file at path would have if it named none.
func DefaultStateDir(path string) string {
	l, _, err := newLoader(nil, path)
	if err != nil {
		return ""
	}
	return l.stateDir("")
}

func (l *loader) stateDir(dir string) string {
	fromSystemd, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	fallback := "keeper-data"
	if l.path == systemConfig {
		fallback = systemState
	}
	dir = l.resolve("state_dir", cmp.Or(strings.TrimSpace(dir), fromSystemd, fallback))
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		l.fail("state_dir", "%s is a file; name a folder", dir)
	}
	return dir
}

var credentialsPrefix = regexp.MustCompile(`^\$(CREDENTIALS_DIRECTORY|\{CREDENTIALS_DIRECTORY})(/|$)`)

// resolve makes a path absolute.
func (l *loader) resolve(key, path string) string {
	path = strings.TrimSpace(path)
	if prefix := credentialsPrefix.FindString(path); prefix != "" {
		path = filepath.Join(cmp.Or(os.Getenv("CREDENTIALS_DIRECTORY"), systemCredentials), path[len(prefix):])
	} else if strings.IndexAny(path, "$~") == 0 {
		l.fail(key, "only $CREDENTIALS_DIRECTORY is expanded in a path; write the rest out in full")
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(filepath.Dir(l.path), path)
}

func readConfig(path string) ([]byte, error) {
	data, err := textfile.ReadSmall(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w; check the path, or write a starting file with `keeper init`", path, err)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s: %w; run this as a user who may read it, for instance with sudo", path, err)
	case err != nil:
		return nil, fmt.Errorf("%s: %w; name keeper's configuration file", path, err)
	}
	return data, nil
}
