package sandbox

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emersion/go-smtp"
	"github.com/pelletier/go-toml/v2"
)

const maxMessageSize = 10 << 20

// InboxOptions adjusts an inbox.
type InboxOptions struct {
	Network *Network // nil for real sockets
	Addr    string   // default: a free port
	// TLS is "none" (the default), "starttls" or "implicit", as in keeper.toml. With "starttls",
	// mail sent in the clear is refused.
	TLS string
	// With a Username, mail is refused until the client has signed in by AUTH PLAIN.
	Username, Password string
	// With TakesToken as well, it signs in by XOAUTH2 instead.
	TakesToken func(accessToken string) bool
}

// Behaviour is how an inbox misbehaves; the zero value accepts all mail. For an outage, see Down.
type Behaviour struct {
	Greylist bool          // answer 451 to the first attempt at each recipient
	Refuse   []string      // answer 550 to these recipients
	Defer    []string      // answer 450 to these, every time
	Deny     []string      // answer 554 "Access denied" to these, as a server does that will not relay
	Block    []string      // answer 550 5.7.1 to these, in words that blame the sender, as a domain does that has blocklisted it
	Scan     time.Duration // keep each message at once, but say so only after this long
	// A stall lasts until the behaviour is next set. It then ends in a 451, and no mail is kept.
	StallHello bool // no answer to EHLO
	StallData  bool // no answer to the message itself
}

// Inbox is an SMTP server that keeps all that it accepts, up to 10 MB a message, in memory. It is
// also an http.Handler that shows the mail.
type Inbox struct {
	port
	opts InboxOptions

	mu         sync.Mutex
	messages   []Message
	arrived    chan struct{} // closed and replaced at each message
	behaviour  Behaviour
	changed    chan struct{} // closed and replaced when the behaviour is set
	greylisted map[string]bool
	attempts   map[string]int
}

// StartInbox starts an inbox. Close it when done.
func StartInbox(opts InboxOptions) (*Inbox, error) {
	opts.TLS = cmp.Or(opts.TLS, "none")
	in := &Inbox{
		opts: opts, arrived: make(chan struct{}), changed: make(chan struct{}),
		greylisted: map[string]bool{}, attempts: map[string]int{},
	}
	server := smtp.NewServer(smtp.BackendFunc(in.newSession))
	server.Domain, server.MaxMessageBytes, server.EnableSMTPUTF8 = "localhost", maxMessageSize, true
	server.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	switch opts.TLS {
	case "none":
		server.AllowInsecureAuth = true
	case "starttls":
		server.TLSConfig = serverTLS()
	case "implicit":
		in.tls = true
	default:
		return nil, fmt.Errorf(`start the inbox: TLS is %q: use "none", "starttls" or "implicit"`, opts.TLS)
	}
	in.network, in.serve = opts.Network, server.Serve
	if err := in.listen(opts.Addr); err != nil {
		return nil, fmt.Errorf("start the inbox: %w", err)
	}
	in.addr = in.open.Addr().String()
	in.start()
	return in, nil
}

// Close stops the inbox and cuts its connections. The messages stay readable.
func (in *Inbox) Close() {
	in.Down()
	in.Behave(Behaviour{})
}

// Section returns the [mail] section of keeper.toml that sends to this inbox.
func (in *Inbox) Section(from, operator string) string {
	host, port, _ := net.SplitHostPort(in.addr)
	return "\n[mail]\n" + string(must(toml.Marshal(struct {
		From     string `toml:"from"`
		Operator string `toml:"operator,omitempty"`
		Host     string `toml:"host"`
		Port     int    `toml:"port"`
		TLS      string `toml:"tls"`
		Username string `toml:"username,omitempty"`
		Password string `toml:"password,omitempty"`
	}{from, operator, host, must(strconv.Atoi(port)), in.opts.TLS, in.opts.Username, in.opts.Password})))
}

// Behave replaces the inbox's behaviour, ends any stall, and forgets who has been greylisted.
func (in *Inbox) Behave(b Behaviour) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.behaviour = b
	clear(in.greylisted)
	close(in.changed)
	in.changed = make(chan struct{})
}

// Messages returns all mail, oldest first.
func (in *Inbox) Messages() []Message {
	return in.matching(func(Message) bool { return true })
}

// To returns the mail for one recipient, oldest first.
func (in *Inbox) To(recipient string) []Message {
	return in.matching(func(m Message) bool { return containsAddress(m.To, recipient) })
}

// Attempts counts how often a client has named the recipient, whatever the answer was.
func (in *Inbox) Attempts(recipient string) int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.attempts[strings.ToLower(recipient)]
}

// Wait returns the recipient's nth message, counting from 1, as soon as there is one.
func (in *Inbox) Wait(ctx context.Context, recipient string, n int) (Message, error) {
	for {
		in.mu.Lock()
		arrived := in.arrived
		in.mu.Unlock()
		messages := in.To(recipient)
		if len(messages) >= n {
			return messages[n-1], nil
		}
		select {
		case <-arrived:
		case <-ctx.Done():
			return Message{}, fmt.Errorf("%s has %d messages, not %d: %w", recipient, len(messages), n, ctx.Err())
		}
	}
}

func (in *Inbox) matching(match func(Message) bool) (found []Message) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, m := range in.messages {
		if match(m) {
			found = append(found, m)
		}
	}
	return found
}

func (in *Inbox) newest(n int) []Message {
	all := in.Messages()
	slices.Reverse(all)
	return all[:min(n, len(all))]
}

func containsAddress(list []string, address string) bool {
	return slices.ContainsFunc(list, func(other string) bool { return strings.EqualFold(other, address) })
}
