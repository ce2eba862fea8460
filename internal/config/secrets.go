package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"unicode"

	"keeper/internal/base/secret"
	"keeper/internal/base/textfile"
)

// A source is one of the three ways to give a secret. Its value is nil if that way was not taken.
type source struct {
	key   string
	value *string
}

// sources is all three.
type sources struct{ inline, file, env source }

func sourcesOf(key string, inline, file, env *string) sources {
	return sources{inline: source{key, inline}, file: source{key + "_file", file}, env: source{key + "_env", env}}
}

// secret reads key, key_file or key_env. It is empty if none is given, or after a problem.
func (l *loader) secret(key string, inline, file, env *string) secret.Value {
	return l.oneLine(l.readSecret(sourcesOf(key, inline, file, env)))
}

func (l *loader) oneLine(value secret.Value, key string) secret.Value {
	if strings.ContainsFunc(value.Reveal(), func(r rune) bool { return !unicode.IsGraphic(r) }) {
		l.fail(key, "the secret has more than one line, or an invisible character; give the secret alone")
		l.excuse(key)
		return ""
	}
	return value
}

// readSecret also returns the key that gave the secret. No message quotes a file's or a
// variable's name that leads nowhere: it may be the secret itself, under the wrong key.
func (l *loader) readSecret(ways sources) (secret.Value, string) {
	var given []source
	for _, s := range []source{ways.inline, ways.file, ways.env} {
		if s.value != nil {
			given = append(given, s)
		} else if l.failed[s.key] {
			l.excuse(ways.inline.key)
		}
	}
	if len(given) == 0 {
		return "", ways.inline.key
	}
	from := given[0]
	text := *from.value
	switch {
	case len(given) > 1:
		l.fail(given[1].key, "the secret is also given on line %d; keep one of the two", l.line(from.key))
		l.excuse(ways.inline.key)
		return "", from.key
	case strings.TrimSpace(text) == "":
		l.fail(from.key, "empty; give a value, or remove the line")
	case from == ways.file:
		text = l.readText(from.key, text)
	case from == ways.env:
		text = l.readVariable(from.key, text)
	}
	text = strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' })
	if text == "" {
		l.fail(from.key, "what this names is empty; put the secret in it")
		l.excuse(ways.inline.key)
	}
	return secret.Value(text), from.key
}

// readVariable reads the environment variable that a key names.
func (l *loader) readVariable(key, written string) string {
	text, set := os.LookupEnv(variableName(written))
	if !set {
		l.fail(key, "the variable that this names is not set; set it in the environment of this command, or use a file")
	}
	return text
}

func variableName(written string) string { return strings.TrimPrefix(strings.TrimSpace(written), "$") }

// maxNamed bounds the files that keys name, taken together.
const maxNamed = 8 << 20

// readText reads the file that a key names.
func (l *loader) readText(key, written string) string {
	if l.bytesRead > maxNamed {
		l.fail(key, "the files named before this one hold more than 8 MB; see that each holds only its secret")
		return ""
	}
	path := l.resolve(key, written)
	data, err := l.readNamed(key, written, path)
	l.bytesRead += len(data)
	if errors.Is(err, textfile.ErrTooLarge) {
		l.bytesRead += textfile.MaxSmall
	}
	if err != nil {
		l.fail(key, "%s", whyUnreadable(path, err))
		return ""
	}
	text, guessedLine, err := textfile.Decode(data)
	if err != nil || guessedLine > 0 {
		l.fail(key, "%s is not UTF-8 text; save it as that", path)
		return ""
	}
	return text
}

func whyUnreadable(path string, err error) string {
	if errors.Is(err, syscall.ENAMETOOLONG) {
		return "the path is too long; name a file"
	}
	folder := path
	for ; folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if _, err := os.Lstat(folder); err == nil {
			break
		}
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return "this user may not read " + folder + "; mend its owner or mode, or use sudo"
	case folder == path:
		return path + ": " + err.Error() + "; name a text file"
	case strings.HasPrefix(path, systemCredentials+"/"):
		return "no such file in " + systemCredentials + ", which stands in for $CREDENTIALS_DIRECTORY; create it there"
	}
	return "no such file under " + folder + "; create it, or mend the path (a relative one starts at this file's folder)"
}
