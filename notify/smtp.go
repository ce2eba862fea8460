package notify

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/wneessen/go-mail/smtp"

	"keeper/internal/base/secret"
)

const (
	smtpTimeout = 30 * time.Second
	// verdictTimeout is RFC 5321's wait after the final dot. By then the server has the message, and is
	// perhaps scanning it: to give up sooner and try again delivers it twice.
	verdictTimeout = 10 * time.Minute
	// smtpGrace lets a message that is all but delivered finish at shutdown, and so not be sent twice.
	smtpGrace    = 2 * time.Second
	maxSMTPReply = 256 << 10 // bytes read in one exchange, certificates included
)

// server is one SMTP connection. It drives go-mail's protocol client itself, because only the
// step at which a reply came tells the message's faults from the operator's.
type server struct {
	settings MailSettings
	name     string       // host:port
	token    secret.Value // for XOAUTH2
	conn     *boundedConn
	client   *smtp.Client
	unwatch  func() bool
	broken   bool
	patience time.Duration // of the exchange under way
}

func (m *Mailer) openServer(ctx context.Context, token secret.Value) (*server, error) {
	s := &server{settings: m.settings, name: m.Server(), token: token, patience: smtpTimeout}
	deadline := time.Now().Add(smtpTimeout)
	dialing, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	conn, err := m.settings.Dial(dialing, "tcp", s.name)
	if err != nil {
		return nil, s.fault("connecting", err, "check mail.host and mail.port")
	}
	s.conn = &boundedConn{Conn: conn}
	s.conn.allow(deadline)
	s.unwatch = context.AfterFunc(ctx, func() { time.AfterFunc(smtpGrace, func() { _ = conn.Close() }) })
	if err = s.greet(ctx); err == nil {
		err = s.signIn()
	}
	if err != nil {
		s.broken = true
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *server) greet(ctx context.Context) (err error) {
	const ports = `check mail.port and mail.tls: usually 587 with "starttls", or 465 with "implicit"`
	config := &tls.Config{ServerName: s.settings.Host, RootCAs: s.settings.RootCAs, MinVersion: tls.VersionTLS12}
	var conn net.Conn = s.conn
	if s.settings.TLS == ImplicitTLS {
		secure := tls.Client(conn, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			return s.fault("starting TLS", err, ports)
		}
		conn = secure
	}
	if s.client, err = smtp.NewClient(conn, s.settings.Host); err == nil {
		err = s.client.Hello(s.helloName())
	}
	if err != nil {
		return s.fault("waiting for its greeting", err, ports)
	}
	if s.settings.TLS != StartTLS {
		return nil
	}
	if offered, _ := s.client.Extension("STARTTLS"); !offered {
		return fmt.Errorf(`mail server %s does not offer STARTTLS; check mail.port, `+
			`or set mail.tls = "none" for a relay on a network that you trust`, s.name)
	}
	if err := s.client.StartTLS(config); err != nil {
		return s.fault("starting TLS", err, ports)
	}
	return nil
}

// helloName is a full domain name, which strict servers insist on.
func (s *server) helloName() string {
	if host, err := os.Hostname(); err == nil && strings.Contains(host, ".") {
		return host
	}
	return s.settings.senderDomain()
}

func (s *server) signIn() error {
	user := s.settings.Username
	password := s.settings.Password.Reveal()
	host := s.settings.Host
	if user == "" {
		return nil
	}
	_, list := s.client.Extension("AUTH")
	offered := strings.Fields(strings.ToUpper(list))
	var auth smtp.Auth
	remedy := "check mail.username and the password"
	switch {
	case s.token != "" && !slices.Contains(offered, "XOAUTH2"):
		return fmt.Errorf("mail server %s does not offer XOAUTH2; check mail.host and mail.tls, "+
			"or use a password instead of mail.oauth_connection", s.name)
	case s.token != "":
		auth = smtp.XOAuth2Auth(user, s.token.Reveal())
		remedy = "check that mail.username is the account of mail.oauth_connection, and that its scopes allow sending mail"
	case slices.Contains(offered, "PLAIN"): // PLAIN and LOGIN refuse to run without TLS, loopback aside
		auth = smtp.PlainAuth("", user, password, host, false)
	case slices.Contains(offered, "LOGIN"):
		auth = smtp.LoginAuth(user, password, host, false)
	case slices.Contains(offered, "SCRAM-SHA-256"):
		auth = smtp.ScramSHA256Auth(user, password)
	case slices.Contains(offered, "CRAM-MD5"):
		auth = smtp.CRAMMD5Auth(user, password)
	default:
		return fmt.Errorf("mail server %s offers no way to sign in with a password; check mail.tls, "+
			"or remove mail.username if it needs none", s.name)
	}
	if err := s.client.Auth(auth); err != nil {
		return marked{s.fault("signing in", err, remedy), ErrSignIn}
	}
	return nil
}

// allow begins an exchange that may take so long.
func (s *server) allow(patience time.Duration) {
	s.patience = patience
	s.conn.allow(time.Now().Add(patience))
}

func (s *server) deliver(e envelope) error {
	s.allow(smtpTimeout)
	err := s.transact(e)
	if aboutMessage(err) {
		s.allow(smtpTimeout)
		if s.client.Reset() != nil {
			_ = s.conn.Close() // the verdict stands; the next message finds the session dead
		}
	} else if err != nil {
		s.broken = true
	}
	return err
}

func (s *server) transact(e envelope) error {
	// Asking for SMTPUTF8 without need makes mail bounce at a later server that lacks it.
	wide := func(r rune) bool { return r > unicode.MaxASCII }
	s.client.SkipSMTPUTF8(!strings.ContainsFunc(e.from+e.to, wide))
	if offered, _ := s.client.Extension("SMTPUTF8"); !offered && strings.ContainsFunc(e.to, wide) {
		const why = "the mail server takes only ASCII before the @ (it lacks SMTPUTF8); use another address"
		return marked{&RefusedError{Reason: why}, ErrNoMailbox}
	}
	if err := s.client.Mail("<" + e.from + ">"); err != nil {
		return s.fault("naming the sender", err, senderRemedy)
	}
	if err := s.client.Rcpt("<" + e.to + ">"); err != nil {
		return s.verdict("the recipient", err)
	}
	body, err := s.client.Data()
	if err == nil {
		if _, err = body.Write(e.data); err == nil {
			s.allow(verdictTimeout)
			err = body.Close()
		}
	}
	if err != nil {
		return s.verdict("the message", err)
	}
	return nil
}

func (s *server) close() {
	s.unwatch()
	if !s.broken {
		s.allow(smtpGrace)
		_ = s.client.Quit()
	}
	s.broken = true
	_ = s.conn.Close()
}

// boundedConn limits the time and the bytes that a server can take over one exchange.
type boundedConn struct {
	net.Conn
	left int
}

func (c *boundedConn) allow(deadline time.Time) {
	c.left = maxSMTPReply
	_ = c.SetDeadline(deadline) // fails only once closed, as the next read will
}

func (c *boundedConn) Read(p []byte) (int, error) {
	if c.left <= 0 {
		_ = c.Close()
		return 0, errors.New("its reply is too long")
	}
	n, err := c.Conn.Read(p)
	c.left -= n
	return n, err
}
