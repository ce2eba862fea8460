// Package config owns keeper.toml: finding it, reading it, and saying all that is wrong with it.
// Loading contacts nobody and writes nothing.
package config

import (
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"path/filepath"
	"time"

	"github.com/robfig/cron/v3"

	"keeper/internal/base/brand"
	"keeper/internal/base/phrase"
	"keeper/internal/base/secret"
	"keeper/internal/base/textfile"
	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
	"keeper/notify"
	"keeper/providers"
	"keeper/store"
)

// Starter is the commented file that a new installation begins with.
//
//go:embed starter.toml
var Starter string

// Config is a checked configuration, with its defaults filled in and its paths absolute.
type Config struct {
	Path      string
	Digest    string // of the file's bytes
	AppName   string
	PublicURL *url.URL // no trailing slash
	StateDir  string

	Server    Server
	APIKeys   access.Ring
	Store     store.Options
	Schedule  Schedule
	Reminders Reminders
	Brake     Brake
	Log       Log

	Brand   brand.Brand
	Phrases *phrase.Catalog

	Mailer    *notify.Mailer
	Templates *notify.Templates
	Webhooks  []*notify.Webhook
	Providers map[string]*providers.Provider

	Warnings []string // allowed, but probably not meant
}

// Server is the two listeners.
type Server struct {
	Listen, APIListen string
	APIKey            secret.Value // empty: read or generate it at APIKeyFile
	APIKeyFile        string       // empty when the key is not in a file
}

// Schedule is when the jobs run.
type Schedule struct {
	Refresh, Remind cron.Schedule
	Digest          cron.Schedule // nil if unset
	Zone            *time.Location
}

// Reminders is when users are mailed.
type Reminders struct {
	Before       []time.Duration // before the deadline, longest first
	FollowUps    []time.Duration // after the death, shortest first
	ConfirmAfter time.Duration
	FailingAfter time.Duration
	LinkLifetime time.Duration
	EscalateAt   time.Duration
	SendHours    connection.Hours
}

// Brake is how many refusals at one provider hold back their mail, and for how long at most.
type Brake struct {
	Count   int
	Share   float64
	Window  time.Duration
	MaxHold time.Duration
}

// Log is the form of the log.
type Log struct {
	Format string // "text" or "json"
	Level  slog.Level
}

// Option changes how a configuration is built.
type Option func(*loader)

// WithDial replaces the network for mail, webhooks and providers.
func WithDial(dial notify.DialFunc) Option { return func(l *loader) { l.dial = dial } }

// Load reads and parses the file at path.
func Load(path string, opts ...Option) (*Config, error) {
	data, err := readConfig(path)
	if err != nil {
		return nil, err
	}
	return Parse(data, path, opts...)
}

// Parse checks data as if it were the file at path, and reads the secrets and templates that it
// names. The error has a line for each problem, "FILE:LINE: key: cause; remedy", and quotes no secret.
func Parse(data []byte, path string, opts ...Option) (*Config, error) {
	l, text, err := newLoader(data, path)
	if err != nil {
		return nil, err
	}
	for _, opt := range opts {
		opt(l)
	}
	var f file
	if err := l.decode(text, &f); err != nil {
		return nil, err
	}
	c := &Config{Path: l.path, AppName: l.appName(f.AppName), PublicURL: l.publicURL(f.PublicURL), StateDir: l.stateDir(f.StateDir)}
	c.Digest = Digest(data)
	c.Server = l.server(f.Server, c.StateDir)
	c.APIKeys = l.apiKeys(&f, c.Server)
	c.Store = l.store(f.Store, c.StateDir)
	c.Schedule = l.schedule(f.Schedule)
	c.Reminders = l.reminders(f.Reminders)
	if pace := c.Reminders.SendHours.Pace(); pace > 0 {
		c.Schedule.Remind = paced{c.Schedule.Remind, pace}
	}
	c.Brake = l.brake(f.Brake)
	c.Log = l.log(f.Log)
	c.Mailer = l.mailer(f.Mail, c)
	c.Brand, c.Phrases = l.brand(f.Brand, f.Mail.ReplyTo), l.phrases(f.Language, f.LanguagesDir)
	c.Templates = l.templates(f.Mail.Templates, c)
	c.Webhooks = l.webhooks(f.Webhooks)
	c.Providers = l.providers(f.Providers, c)
	if err := l.err(); err != nil {
		for _, p := range c.Providers {
			p.Close()
		}
		return nil, err
	}
	c.Warnings = l.sorted(l.warnings)
	return c, nil
}

// Digest stands for a file's bytes, to tell later whether they have changed.
func Digest(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// A loader turns one file into a Config. Its methods note what is wrong and carry on with a
// harmless value, so that one run finds every problem.
type loader struct {
	report
	path    string // absolute
	dial    notify.DialFunc
	guessed bool // the text was taken for Windows-1252

	keyCredentials map[string][]byte
}

func newLoader(data []byte, path string) (*loader, string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, "", err
	}
	if len(data) > maxFile {
		return nil, "", fmt.Errorf("%s: %w; is this the right file?", path, errTooLarge)
	}
	text, guessedLine, err := textfile.Decode(data)
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", path, err)
	}
	l := &loader{report: report{file: path, failed: map[string]bool{}}, path: absolute}
	if guessedLine > 0 {
		l.guessed = true
		l.warnings = append(l.warnings, remark{line: guessedLine, text: "this line is not UTF-8, and was read as Windows-1252; save the file as UTF-8"})
	}
	return l, text, nil
}

const maxFile = 1 << 20

var errTooLarge = errors.New("the file is larger than 1 MB")
