package config

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keeper/internal/base/keysource"
	"keeper/store"
)

// keyTimeout leaves room, in the 90 seconds that systemd gives a start, for the two runs that a new store takes.
const keyTimeout span = "30s"

// storeKey says where the store's key is. It reads no variable and runs no command: that is left to
// whatever opens the store, so a reload, or a command that talks to the daemon, needs neither.
func (l *loader) storeKey(s storeSection, stateDir string) store.Options {
	var given []string
	for key, set := range map[string]bool{
		"store.key_file":    s.KeyFile != "",
		"store.key_env":     s.KeyEnv != nil,
		"store.key_command": s.KeyCommand != nil,
	} {
		if set || l.failed[key] {
			given = append(given, key)
		}
	}
	slices.SortFunc(given, l.compareLines)
	if s.KeyTimeout != "" && !slices.Contains(given, "store.key_command") {
		l.fail("store.key_timeout", "this limits key_command, which is not given; remove the line")
	}
	switch {
	case len(given) == 0:
		return store.Options{KeyFile: filepath.Join(stateDir, "store.key"), GenerateKey: true}
	case len(given) > 1:
		l.fail(given[1], "the store's key is also given on line %d; keep one of key_file, key_env and key_command", l.line(given[0]))
	case s.KeyEnv != nil:
		return store.Options{KeySource: l.keyEnv(*s.KeyEnv)}
	case s.KeyCommand != nil:
		return store.Options{KeySource: l.keyCommand(s)}
	case s.KeyFile != "":
		path := l.resolve("store.key_file", s.KeyFile)
		if _, err := os.Stat(path); err != nil {
			l.fail("store.key_file", "%s; for a new store, make a key with `openssl rand -base64 32`", whyUnreadable(path, err))
		}
		return store.Options{KeyFile: path}
	}
	return store.Options{}
}

func (l *loader) keyEnv(written string) keysource.Env {
	name := variableName(written)
	if name == "" || strings.ContainsAny(name, "=/+{} ") {
		l.fail("store.key_env", `not the name of a variable; write one such as "KEEPER_STORE_KEY", and put the key in that`)
	}
	return keysource.Env(name)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

var shellWords = []string{"|", "||", "&&", ";", ">", "<", "2>&1", "2>/dev/null"}

func (l *loader) keyCommand(s storeSection) *keysource.Command {
	const key = "store.key_command"
	c := &keysource.Command{
		Args:    slices.Clone(s.KeyCommand),
		Dir:     filepath.Dir(l.path),
		Timeout: l.span("store.key_timeout", cmp.Or(s.KeyTimeout, keyTimeout)),
	}
	for i, arg := range c.Args {
		isProgramPath := i == 0 && strings.Contains(arg, "/")
		if isProgramPath || credentialsPrefix.MatchString(arg) {
			c.Args[i] = l.resolve(key, arg)
		}
	}
	switch {
	case l.failed[key+"[0]"]:
	case len(c.Args) == 0 || strings.TrimSpace(c.Args[0]) == "":
		l.fail(key, `no program is named; write it and its arguments, as in ["vault", "kv", "get", "-field=key", "secret/keeper"]`)
	case strings.Contains(s.KeyCommand[0], " ") && !exists(c.Args[0]):
		l.fail(key, `no shell splits this; give each word its own quotes, as in ["vault", "kv", "get"]`)
	case slices.ContainsFunc(c.Args, func(arg string) bool { return slices.Contains(shellWords, arg) }):
		l.fail(key, "no shell runs this, so a pipe or a redirection would be an argument; put the commands in a script, and name that")
	}
	return c
}
