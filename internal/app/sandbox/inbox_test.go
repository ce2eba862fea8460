package sandbox

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/pelletier/go-toml/v2"
)

const (
	accounts = "accounts@example.com"
	letter   = `From: Example <connect@example.com>
Subject: =?utf-8?q?Caf=C3=A9_<b>?=
Message-ID: <one@example.com>
Content-Type: multipart/alternative; boundary=b

--b
Content-Type: text/plain; charset=utf-8
Content-Transfer-Encoding: quoted-printable

Open http://127.0.0.1:1/r/a=
bc?x=3D1&y=3D2.
--b
Content-Type: text/html

<a href="http://127.0.0.1:1/r/abc?x=1&amp;y=2">Go</a><a href="https://example.com/help">?</a>
<a href="javascript:go()">!</a><script>go()</script>
--b--
`
)

func startInbox(t *testing.T, opts InboxOptions) *Inbox {
	in := must(StartInbox(opts))
	t.Cleanup(in.Close)
	return in
}

// send delivers the letter as a client with the given settings would, within a minute.
func send(in *Inbox, as InboxOptions, to string) error {
	conn, err := in.network.Dial(context.Background(), "tcp", in.Addr())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer time.AfterFunc(time.Minute, func() { conn.Close() }).Stop()
	config := ClientTLS()
	config.ServerName = "127.0.0.1"
	var c *smtp.Client
	switch as.TLS {
	case "implicit":
		c = smtp.NewClient(tls.Client(conn, config))
	case "starttls":
		c, err = smtp.NewClientStartTLS(conn, config)
	default:
		c = smtp.NewClient(conn)
	}
	if err == nil && as.Username != "" {
		err = c.Auth(sasl.NewPlainClient("", as.Username, as.Password))
	}
	if err != nil {
		return err
	}
	return c.SendMail("connect@example.com", []string{to}, strings.NewReader(letter))
}

func smtpCode(err error) int {
	if refused, ok := errors.AsType[*smtp.SMTPError](err); ok {
		return refused.Code
	}
	return 0
}

func TestMailArrivesParsedOverEachTransport(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		for _, mode := range []string{"none", "starttls", "implicit"} {
			opts := InboxOptions{Network: n, TLS: mode, Username: "keeper", Password: "right"}
			in := startInbox(t, opts)
			equal(t, "no password", smtpCode(send(in, InboxOptions{TLS: mode}, accounts)), 530)
			equal(t, "wrong password", smtpCode(send(in, InboxOptions{TLS: mode, Username: "keeper", Password: "x"}, accounts)), 535)
			sent := make(chan error, 1)
			go func() { sent <- send(in, opts, accounts) }()
			m := must(in.Wait(t.Context(), "Accounts@example.com", 1))
			noError(t, <-sent)
			link := "http://127.0.0.1:1/r/abc?x=1&y=2"
			equal(t, "fields", []string{m.Subject, m.MessageID, m.Text, m.Link("/r/")}, []string{"Café <b>", "one@example.com", "Open " + link + ".", link})
			equal(t, "links", m.Links, []string{link, "https://example.com/help"})

			var file struct{ Mail map[string]any }
			noError(t, toml.Unmarshal([]byte(in.Section("connect@example.com", "")), &file))
			equal(t, "section", []any{file.Mail["host"], file.Mail["tls"], file.Mail["password"]}, []any{"127.0.0.1", mode, "right"})
		}
		in := startInbox(t, InboxOptions{Network: n, TLS: "starttls"})
		equal(t, "in the clear", smtpCode(send(in, InboxOptions{}, accounts)), 530)
	})
}

func TestTheInboxGreylistsRefusesAndGoesDown(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		in, plain := startInbox(t, InboxOptions{Network: n}), InboxOptions{}
		in.Behave(Behaviour{Greylist: true, Refuse: []string{"gone@example.com"}})
		equal(t, "refused", smtpCode(send(in, plain, "gone@example.com")), 550)
		equal(t, "greylisted", smtpCode(send(in, plain, accounts)), 451)
		in.Down()
		equal(t, "down", errors.Is(send(in, plain, accounts), syscall.ECONNREFUSED), true)
		noError(t, in.Up())
		noError(t, send(in, plain, accounts))
		equal(t, "attempts, kept", []int{in.Attempts(accounts), len(in.Messages())}, []int{2, 1})
	})
}

func TestAStalledInboxAnswersNothingAndKeepsNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, n *Network) {
		in := startInbox(t, InboxOptions{Network: n})
		for _, stall := range []Behaviour{{StallHello: true}, {StallData: true}} {
			in.Behave(stall)
			equal(t, "the client gave up", errors.Is(send(in, InboxOptions{}, accounts), net.ErrClosed), true)
		}
		in.Behave(Behaviour{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		_, err := in.Wait(ctx, accounts, 1)
		equal(t, "no mail came", errors.Is(err, context.DeadlineExceeded), true)
		noError(t, send(in, InboxOptions{}, accounts))
	})
}

func TestTheInboxPageShowsMailWithoutLettingItRunScript(t *testing.T) {
	in := startInbox(t, InboxOptions{Network: NewNetwork()})
	noError(t, send(in, InboxOptions{}, accounts))
	get := func(target string) *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		in.ServeHTTP(w, httptest.NewRequest(http.MethodGet, target, nil))
		return w
	}
	for target, want := range map[string]string{
		"/inbox":        `http-equiv="refresh"`,
		"/inbox?mail=1": `href="http://127.0.0.1:1/r/abc?x=1&amp;y=2"`,
	} {
		body := get(target).Body.String()
		if !strings.Contains(body, want) || !strings.Contains(body, "Café &lt;b&gt;") || strings.Contains(body, "<script") {
			t.Errorf("%s:\n%s", target, body)
		}
	}
	policy := get("/inbox?mail=1&part=html").Header().Get("Content-Security-Policy")
	equal(t, "sandboxed", strings.HasPrefix(policy, "sandbox ") && !strings.Contains(policy, "allow-scripts"), true)
	equal(t, "status", get("/inbox?mail=2").Code, http.StatusNotFound)
}
