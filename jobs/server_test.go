package jobs

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"sync"
	"time"

	"keeper/internal/rules/connection"
)

// A server is a token endpoint that a test writes itself, for what no simulator does. It answers one request at a time.
type server struct {
	url, port string
	http      *http.Server

	mu      sync.Mutex
	answer  answerFunc
	request []url.Values
}

type answerFunc func(r *http.Request) (status int, body map[string]any)

// serve starts a server, which the test must stop.
func (w *world) serve(answer answerFunc) *server {
	listener, err := w.net.Listen("")
	w.must(err)
	port := listener.Addr().(*net.TCPAddr).Port
	s := &server{url: fmt.Sprintf("http://127.0.0.1:%d", port), port: strconv.Itoa(port), answer: answer}
	s.http = &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm()
		s.mu.Lock()
		s.request = append(s.request, r.Form)
		status, body := s.answer(r)
		s.mu.Unlock()
		out.WriteHeader(status)
		_ = json.NewEncoder(out).Encode(body)
	})}
	go func() { _ = s.http.Serve(listener) }()
	return s
}

func (s *server) stop() { _ = s.http.Close() }

// change alters what the server's answers depend on.
func (s *server) change(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

func (s *server) answerWith(answer answerFunc) { s.change(func() { s.answer = answer }) }

func (s *server) requests() (all []url.Values) {
	s.change(func() { all = slices.Clone(s.request) })
	return all
}

// obliging gives tokens of a day to anyone.
func obliging(r *http.Request) (int, map[string]any) {
	reply := map[string]any{"access_token": "A" + time.Now().Format("0102150405"), "expires_in": 86400}
	if r.Form.Get("grant_type") != "client_credentials" {
		reply["refresh_token"] = "R" + r.Form.Get("code") + r.Form.Get("refresh_token")
	}
	return http.StatusOK, reply
}

func refusing(status int, code string) answerFunc {
	return func(*http.Request) (int, map[string]any) { return status, map[string]any{"error": code} }
}

// begin presses a link's button, and returns the callback that would bring a code back.
func (w *world) begin(id, code string) callback {
	w.t.Helper()
	v, location, cookie, err := w.BeginSignIn(w.ctx, path.Base(w.linkOf(id)))
	w.must(err)
	u, err := url.Parse(location)
	w.must(err)
	return callback{v.Provider.Name(), url.Values{"code": {code}, "state": {u.Query().Get("state")}}, []string{cookie.Value.Reveal()}}
}

func (w *world) served(id string) string {
	w.t.Helper()
	c, err := w.Token(w.ctx, id, connection.Demand{})
	w.must(err)
	return c.Grant.AccessToken.Reveal()
}

func (w *world) wantRefused(err error, parts ...string) {
	w.t.Helper()
	if err == nil {
		w.t.Fatalf("no error, want %q", parts)
	}
	w.wantText(err.Error(), parts...)
}

func (w *world) tryPut(id string, f connection.Fields) error {
	_, _, err := w.Put(w.ctx, id, f, false)
	return err
}

// alerted is all the operator's mail as one text.
func (w *world) alerted() (text string) {
	for _, m := range w.inbox.To(operator) {
		text += m.Subject + "\n" + m.Text + "\n"
	}
	return text
}
