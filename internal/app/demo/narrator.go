package demo

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"

	"keeper/internal/rules/connection"
)

// narrator is the daemon's log handler. It turns the few records that tell the story into
// sentences, counts routine refreshes, and passes on any other warning as it is.
type narrator struct {
	mu        sync.Mutex
	out       io.Writer
	refreshes int
	heardOf   map[string]bool // providers whose first refresh has been told
}

func newNarrator(out io.Writer) *narrator { return &narrator{out: out, heardOf: map[string]bool{}} }

func (n *narrator) print(text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, _ = io.WriteString(n.out, text)
}

func (n *narrator) say(format string, args ...any) {
	n.print(time.Now().Format(time.TimeOnly) + "  " + fmt.Sprintf(format, args...) + "\n")
}

func (n *narrator) tally() {
	n.mu.Lock()
	count := n.refreshes
	n.mu.Unlock()
	n.say("%d refreshes so far.", count)
}

// finish has the last word.
func (n *narrator) finish() {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, _ = io.WriteString(n.out, "\nThe demo is over. `keeper init` writes a configuration of your own.\n")
	n.out = io.Discard
}

// count notes a refresh, and reports whether it is the provider's first.
func (n *narrator) count(provider string) (first bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.refreshes++
	first, n.heardOf[provider] = !n.heardOf[provider], true
	return first
}

func (n *narrator) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (n *narrator) WithAttrs([]slog.Attr) slog.Handler               { return n }
func (n *narrator) WithGroup(string) slog.Handler                    { return n }

func (n *narrator) Handle(_ context.Context, r slog.Record) error {
	values, details := map[string]string{}, []string{}
	for a := range r.Attrs {
		values[a.Key], details = a.Value.String(), append(details, a.String())
	}
	id, provider := values["connection"], values["provider"]
	switch {
	case r.Message == "refreshed":
		if n.count(provider) {
			n.say("Refreshed %s at %s, ahead of its token's expiry.", id, provider)
		}
	case r.Message == "refresh failed" && values["class"] == string(connection.ByUser):
		if !strings.Contains(values["why"], "confirm") {
			break // the change of status tells of it
		}
		n.say("The token of %s is refused at %s. keeper will ask again before it mails anyone.", id, provider)
	case r.Message == "status changed" && values["to"] == string(connection.NeedsReauth):
		n.say("%s has stopped: %s.", id, values["why"])
	case r.Message == "mail sent":
		n.say("Mail to %s: %s", values["to"], values["subject"])
	case r.Message == "authorized":
		n.say("%s is connected, with a new grant from %s. keeper takes it from here.", id, provider)
	case values["alert"] != "": // its mail tells of it
	case r.Level >= slog.LevelWarn:
		n.say("%s (%s)", r.Message, strings.Join(details, ", "))
	}
	return nil
}
