package sandbox

import (
	"io"
	"strings"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

var (
	errStalled    = smtpError(451, 3, 0, "Try again later")
	errGreylisted = smtpError(451, 7, 1, "Greylisted, try again later")
	errNoMailbox  = smtpError(550, 1, 1, "No such mailbox")
	errDeferred   = smtpError(450, 2, 0, "Mailbox busy")
	errDenied     = smtpError(554, 7, 1, "Recipient address rejected: Access denied")
	errBlocked    = &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 7, 1}, Message: "Client host blocked using a list"}
	errNeedsTLS   = smtpError(530, 7, 0, "Issue STARTTLS first")
	errNeedsAuth  = smtpError(530, 7, 0, "Authentication required")
	errUnreadable = smtpError(554, 6, 0, "The message is not valid MIME")
)

func smtpError(code, subject, detail int, text string) error {
	return &smtp.SMTPError{Code: code, EnhancedCode: smtp.EnhancedCode{code / 100, subject, detail}, Message: text}
}

// smtpSession is one client's conversation with the inbox.
type smtpSession struct {
	inbox    *Inbox
	conn     *smtp.Conn
	signedIn bool
	to       []string
}

func (in *Inbox) newSession(conn *smtp.Conn) (smtp.Session, error) {
	if in.stall(func(b Behaviour) bool { return b.StallHello }) {
		return nil, errStalled
	}
	return &smtpSession{inbox: in, conn: conn}, nil
}

// stall waits for the behaviour to change, if it calls for a stall, and reports whether it did.
func (in *Inbox) stall(wanted func(Behaviour) bool) bool {
	in.mu.Lock()
	stalled, changed := wanted(in.behaviour), in.changed
	in.mu.Unlock()
	if stalled {
		<-changed
	}
	return stalled
}

func (s *smtpSession) AuthMechanisms() []string {
	if s.inbox.opts.Username == "" {
		return nil
	}
	if s.inbox.opts.TakesToken != nil {
		return []string{"XOAUTH2"}
	}
	return []string{sasl.Plain}
}

// xoauth2 is the server's half of that mechanism.
type xoauth2 struct{ *smtpSession }

func (x xoauth2) Next(response []byte) (challenge []byte, done bool, err error) {
	token, ok := strings.CutPrefix(string(response), "user="+x.inbox.opts.Username+"\x01auth=Bearer ")
	if x.signedIn = ok && x.inbox.opts.TakesToken(strings.TrimSuffix(token, "\x01\x01")); !x.signedIn {
		return nil, true, smtp.ErrAuthFailed
	}
	return nil, true, nil
}

func (s *smtpSession) Auth(mechanism string) (sasl.Server, error) {
	if s.inbox.opts.TakesToken != nil {
		return xoauth2{s}, nil
	}
	if mechanism != sasl.Plain {
		return nil, smtp.ErrAuthUnknownMechanism
	}
	return sasl.NewPlainServer(func(_, username, password string) error {
		if username != s.inbox.opts.Username || password != s.inbox.opts.Password {
			return smtp.ErrAuthFailed
		}
		s.signedIn = true
		return nil
	}), nil
}

func (s *smtpSession) Mail(string, *smtp.MailOptions) error {
	if _, secure := s.conn.TLSConnectionState(); !secure && s.inbox.opts.TLS != "none" {
		return errNeedsTLS
	}
	if s.inbox.opts.Username != "" && !s.signedIn {
		return errNeedsAuth
	}
	return nil
}

func (s *smtpSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	in, key := s.inbox, strings.ToLower(to)
	in.mu.Lock()
	defer in.mu.Unlock()
	in.attempts[key]++
	switch {
	case containsAddress(in.behaviour.Refuse, to):
		return errNoMailbox
	case containsAddress(in.behaviour.Defer, to):
		return errDeferred
	case containsAddress(in.behaviour.Block, to):
		return errBlocked
	case containsAddress(in.behaviour.Deny, to):
		return errDenied
	case in.behaviour.Greylist && !in.greylisted[key]:
		in.greylisted[key] = true
		return errGreylisted
	}
	s.to = append(s.to, to)
	return nil
}

func (s *smtpSession) Data(r io.Reader) error {
	in := s.inbox
	raw, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	if in.stall(func(b Behaviour) bool { return b.StallData }) {
		return errStalled
	}
	m, err := parseMessage(raw)
	if err != nil {
		return errUnreadable
	}
	time.Sleep(in.keep(m, s.to).Scan)
	return nil
}

// keep adds a message, and returns the behaviour that it met.
func (in *Inbox) keep(m Message, to []string) Behaviour {
	in.mu.Lock()
	defer in.mu.Unlock()
	m.Number, m.At, m.To = len(in.messages)+1, time.Now(), to
	in.messages = append(in.messages, m)
	close(in.arrived)
	in.arrived = make(chan struct{})
	return in.behaviour
}

func (s *smtpSession) Reset()        { s.to = nil }
func (s *smtpSession) Logout() error { return nil }
