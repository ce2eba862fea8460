// Package dashboard owns the operator's pages, and the sign-in, sessions and form tokens that guard them.
package dashboard

import (
	"errors"
	"log/slog"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"keeper/internal/secret"
	"keeper/internal/web/htmlpage"
	"keeper/jobs"
	"keeper/store"
)

// Handler serves the dashboard. Its pages are all in one folder and name what they show in
// the query, so every address can be relative, and any id is safe in one.
type Handler struct {
	e        *jobs.Engine
	log      *slog.Logger
	key      signer
	failures *rate.Limiter // of sign-ins
	mux      *http.ServeMux
}

// A request is one request to the dashboard.
type request struct {
	*Handler
	w       http.ResponseWriter
	r       *http.Request
	session string // empty when signed out
}

// New returns a dashboard that opens to whoever has the API key.
func New(e *jobs.Engine, log *slog.Logger, key secret.Value) *Handler {
	h := &Handler{e: e, log: log, key: signer{key}, failures: rate.NewLimiter(rate.Every(failureEvery), failureBurst)}
	h.mux = http.NewServeMux()
	for pattern, serve := range map[string]func(request){
		"GET /sign-in":  request.signInByLink,
		"POST /sign-in": request.signInByKey,

		"GET /{$}":         guard(request.overview),
		"GET /connections": guard(request.list),
		"GET /connection":  guard(request.connection),
		"GET /resume":      guard(request.confirmResume),
		"GET /waiting":     guard(request.waiting),
		"POST /send-again": guard(request.sendAgain),
		"POST /refresh":    guard(request.refresh),
		"POST /link":       guard(request.offerLink),
		"POST /send":       guard(request.sendLink),
		"POST /resume":     guard(request.resume),
		"POST /sign-out":   guard(request.signOut),
	} {
		h.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if d := (request{Handler: h, w: w, r: r}); d.readForm() {
				serve(d)
			}
		})
	}
	return h
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	htmlpage.SetHeaders(w.Header(), policy)
	h.mux.ServeHTTP(w, r)
}

// readForm refuses a POST that is too large or comes from another origin. SameSite would let
// one through from another port of the same host.
func (d request) readForm() bool {
	switch {
	case d.r.Method != http.MethodPost:
		return true
	case new(http.CrossOriginProtection).Check(d.r) != nil:
		d.problem(http.StatusForbidden, "That came from another site",
			"Nothing was changed. Use the dashboard’s own buttons. A proxy in front of it must pass on the Host header.")
	case htmlpage.ReadForm(d.w, d.r) != nil:
		d.problem(http.StatusBadRequest, "That form could not be read", "Nothing was changed. It was malformed, or over 16 KB.")
	default:
		return true
	}
	return false
}

// guard lets in those who are signed in, and of their POSTs those that carry the session's token.
func guard(serve func(request)) func(request) {
	return func(d request) {
		d.session = d.findSession()
		switch {
		case d.session == "" && d.bearer() != "":
			d.refuseSignIn("That is not the API key.")
		case d.session == "":
			d.askForKey(http.StatusUnauthorized, "")
		case d.r.Method == http.MethodPost && !equal(d.r.PostForm.Get("csrf"), d.formToken()):
			d.problem(http.StatusForbidden, "That page was out of date", "Nothing was changed. Go back, reload the page, and try again.")
		default:
			serve(d)
		}
	}
}

type problemPage struct{ Heading, Text string }

func (d request) problem(status int, heading, text string) {
	show(d, status, "problem", heading, problemPage{heading, text})
}

func (d request) fail(err error) {
	switch {
	case errors.Is(err, store.ErrNotFound):
		d.problem(http.StatusNotFound, "No such connection", "It may have been removed. Search for it under Connections.")
	case errors.Is(err, jobs.ErrUnknownProvider):
		d.problem(http.StatusNotFound, "No such provider", "It is not in the configuration.")
	case errors.Is(err, store.ErrUnreadable):
		d.problem(http.StatusInternalServerError, "This connection’s record is damaged",
			"Check the disk. Then remove the connection with `keeper remove`, and make it again with `keeper connect`.")
	default:
		if d.r.Context().Err() == nil {
			d.log.Error("cannot serve the dashboard", "path", d.r.URL.Path, "error", err)
		}
		htmlpage.SetRetryAfter(d.w.Header(), 10*time.Second)
		d.problem(http.StatusServiceUnavailable, "keeper could not do that", "Its log has the cause. Try again in a moment.")
	}
}
