package notify

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http/httptest"
	"net/mail"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
)

// A postOffice is an SMTP server on loopback that keeps what it is given.
type postOffice struct {
	mode      TLSMode
	mechanism string // if set, signing in is required
	utf8      bool
	// answer, if set, may object at "MAIL", "RCPT" or "DATA".
	answer func(step, to string) error

	mu      sync.Mutex
	letters []letter
}

type letter struct {
	from, to string
	secure   bool
	data     []byte
}

const testUser, testPassword = "connect", "correct horse"

// open starts the server, and returns settings that reach it.
func (p *postOffice) open(t *testing.T) MailSettings {
	t.Helper()
	donor := httptest.NewTLSServer(nil) // for its certificate, which names 127.0.0.1
	donor.Close()
	secure := &tls.Config{Certificates: donor.TLS.Certificates, MinVersion: tls.VersionTLS12}
	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())

	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := smtp.NewServer(smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) { return &visit{office: p, conn: c}, nil }))
	server.ErrorLog, server.EnableSMTPUTF8 = log.New(io.Discard, "", 0), p.utf8
	settings := MailSettings{
		From: mail.Address{Name: "Acme Planning", Address: "connect@example.com"},
		Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port, TLS: p.mode, RootCAs: roots,
	}
	switch p.mode {
	case StartTLS:
		server.TLSConfig = secure
	case ImplicitTLS:
		listener = tls.NewListener(listener, secure)
	case NoTLS:
	}
	if p.mechanism != "" {
		settings.Username, settings.Password = testUser, testPassword
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _, _ = server.Close(), listener.Close() })
	return settings
}

func (p *postOffice) received() []letter {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.letters)
}

type visit struct {
	office   *postOffice
	conn     *smtp.Conn
	signedIn bool
	letter   letter
}

func (v *visit) AuthMechanisms() []string { return []string{v.office.mechanism} }

func (v *visit) Auth(mechanism string) (sasl.Server, error) {
	check := func(_, user, password string) error {
		if v.signedIn = user == testUser && password == testPassword; !v.signedIn {
			return reply(535, "5.7.8 "+password+" is not the password")
		}
		return nil
	}
	switch mechanism {
	case "LOGIN":
		return &login{check: check}, nil
	case "XOAUTH2":
		return &xoauth2{check: check}, nil
	}
	return sasl.NewPlainServer(check), nil
}

// login is the server's half of AUTH LOGIN, which go-sasl lacks.
type login struct {
	check   sasl.PlainAuthenticator
	answers []string
}

func (l *login) Next(response []byte) (challenge []byte, done bool, err error) {
	l.answers = append(l.answers, string(response))
	if n := len(l.answers); n < 3 {
		return []byte([]string{"Username:", "Password:"}[n-1]), false, nil
	}
	return nil, true, l.check("", l.answers[1], l.answers[2])
}

// xoauth2 is the server's half of XOAUTH2, which answers a bad token with a challenge before it refuses.
type xoauth2 struct {
	check   sasl.PlainAuthenticator
	refusal error
}

func (x *xoauth2) Next(response []byte) (challenge []byte, done bool, err error) {
	if x.refusal != nil {
		return nil, true, x.refusal
	}
	user, token, _ := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(string(response), "user="), "\x01\x01"), "\x01auth=Bearer ")
	if x.refusal = x.check("", user, token); x.refusal == nil {
		return nil, true, nil
	}
	return []byte(`{"status":"401"}`), false, nil
}

func (v *visit) ask(step string) error {
	if v.office.answer == nil {
		return nil
	}
	return v.office.answer(step, v.letter.to)
}

func (v *visit) Mail(from string, _ *smtp.MailOptions) error {
	if v.office.mechanism != "" && !v.signedIn {
		return reply(530, "5.7.0 Authentication required")
	}
	v.letter.from = from
	return v.ask("MAIL")
}

func (v *visit) Rcpt(to string, _ *smtp.RcptOptions) error {
	v.letter.to += to // a second recipient would show
	return v.ask("RCPT")
}

func (v *visit) Data(r io.Reader) (err error) {
	if v.letter.data, err = io.ReadAll(r); err != nil {
		return err
	}
	if err := v.ask("DATA"); err != nil {
		return err
	}
	_, v.letter.secure = v.conn.TLSConnectionState()
	v.office.mu.Lock()
	defer v.office.mu.Unlock()
	v.office.letters = append(v.office.letters, v.letter)
	return nil
}

func (v *visit) Reset()        { v.letter = letter{} }
func (v *visit) Logout() error { return nil }

func reply(code int, text string) error {
	return &smtp.SMTPError{Code: code, EnhancedCode: smtp.NoEnhancedCode, Message: text}
}

func (l letter) header(t *testing.T) mail.Header {
	t.Helper()
	m, err := mail.ReadMessage(bytes.NewReader(l.data))
	if err != nil {
		t.Fatal(err)
	}
	return m.Header
}

func session(t *testing.T, settings MailSettings) *Session {
	t.Helper()
	s, err := NewMailer(settings).Open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func send(t *testing.T, s *Session, m Message) {
	t.Helper()
	if err := s.Send(m); err != nil {
		t.Fatal(err)
	}
}

func note(to string) Message {
	return Message{ID: "id/" + to, To: to, Subject: "Subject", Text: "Text\n"}
}
