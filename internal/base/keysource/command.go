package keysource

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
	"unicode"
	"unicode/utf8"

	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
)

// Command is a program that prints the key. It gets no shell, no input and no terminal.
type Command struct {
	Args    []string
	Dir     string
	Timeout time.Duration
}

func (*Command) String() string { return "store.key_command" }

const (
	maxOutput = 4096
	// pipeWait is how long a program that the command left running, such as an agent, may hold its output open.
	pipeWait = 500 * time.Millisecond
)

var (
	errSlow  = errors.New("too slow")
	errFlood = errors.New("too much output")
)

// Fetch runs the command, and returns its standard output if it succeeds.
func (c *Command) Fetch(ctx context.Context) (secret.Value, error) {
	// The command has a session of its own, so a signal to keeper would not reach it.
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer time.AfterFunc(c.Timeout, func() { cancel(errSlow) }).Stop()

	stdout, stderr := &capped{full: func() { cancel(errFlood) }}, &capped{full: func() {}}
	cmd := exec.CommandContext(ctx, c.Args[0], c.Args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = c.Dir, stdout, stderr, pipeWait
	cmd.Env = slices.DeleteFunc(cmd.Environ(), func(v string) bool { return strings.HasPrefix(v, "NOTIFY_SOCKET=") })
	isolate(cmd)
	err := cmd.Run()

	program, said := mask(filepath.Base(c.Args[0])), excerpt(stderr.text, stdout.text)
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errFlood):
		return "", fmt.Errorf("%s printed over %d bytes; have it print the key alone", program, maxOutput)
	case err == nil, errors.Is(err, exec.ErrWaitDelay):
		return secret.Value(stdout.text), nil
	case errors.Is(cause, errSlow):
		return "", fmt.Errorf("%s did not finish in %s, and was stopped%s; see that it can reach its service and asks no question, or raise store.key_timeout",
			program, duration.Words(c.Timeout), said)
	case cause != nil:
		return "", fmt.Errorf("%s was stopped before it had finished", program)
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, exec.ErrDot), errors.Is(err, fs.ErrNotExist):
		return "", errors.New("its program was not found; install it, or give its path, as in \"./get-key\" for one beside keeper.toml (the service has a short PATH, and cannot see /home or /root)")
	case cmd.ProcessState == nil:
		return "", fmt.Errorf("%s cannot be started (%w); see that this user may run it, and that a script has #! on its first line", program, errors.Unwrap(err))
	}
	return "", fmt.Errorf("%s failed with %s%s; mend that, trying it as the user that keeper runs as", program, cmd.ProcessState, said)
}

// capped keeps the start of what is written to it.
type capped struct {
	text string
	full func()
}

func (c *capped) Write(p []byte) (int, error) {
	room := maxOutput - len(c.text)
	if c.text += string(p[:min(len(p), room)]); len(p) > room {
		c.full()
	}
	return len(p), nil
}

var (
	// keyLike is half a key in base64 or hex, or as much of any other credential.
	keyLike = regexp.MustCompile(`[\w+/=%\\-]{20,}`)
	colour  = regexp.MustCompile(`\x1b\[[\d;]*m`)
)

// mask hides what may be a secret. Words, and paths made of words, stay.
func mask(text string) string {
	return keyLike.ReplaceAllStringFunc(text, func(run string) string {
		if plainWords.MatchString(run) {
			return run
		}
		return secret.Mask
	})
}

var plainWords = regexp.MustCompile(`^[/=_-]*(([a-z]{1,16}\d?|[A-Z]{1,12})[/=_-]+)+([a-z]{1,16}\d?|[A-Z]{1,12})?$|^([A-Z][a-z]{2,}){2,}$`)

// excerpt words what a command said on standard error, for the middle of a sentence.
func excerpt(stderr, stdout string) string {
	const most = 400
	if len(stderr) == maxOutput { // it was cut, perhaps within a key
		stderr = stderr[:strings.LastIndexAny(stderr, " \n")+1]
	}
	if printed := strings.TrimSpace(stdout); len(printed) >= 16 {
		stderr = strings.ReplaceAll(stderr, printed, secret.Mask)
	}
	text := strings.Join(strings.Fields(mask(colour.ReplaceAllString(stderr, ""))), " ")
	if text == "" || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return ""
	}
	if runes := []rune(text); len(runes) > most {
		text = "…" + string(runes[len(runes)-most:])
	}
	return fmt.Sprintf(" (it said: %s)", text)
}
