package sandbox

import (
	"embed"
	"html/template"
	"net/http"
	"strconv"
	"strings"
	"time"

	"keeper/internal/base/duration"
)

//go:embed pages
var pageFiles embed.FS

var pages = template.Must(template.New("").Funcs(template.FuncMap{
	"join": strings.Join,
	"ago":  func(t time.Time) string { return duration.Relative(t, time.Now()) },
}).ParseFS(pageFiles, "pages/*.html"))

const (
	pagePolicy = "default-src 'none'; style-src 'unsafe-inline'; frame-src 'self'"
	// Mail runs no script, loads nothing and has no origin; its links open as ordinary tabs.
	mailPolicy = "sandbox allow-popups allow-popups-to-escape-sandbox; " +
		"default-src 'none'; style-src 'unsafe-inline'; img-src data:"
	maxListed = 200
)

func setPageHeaders(w http.ResponseWriter, policy string) {
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", policy)
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "no-referrer")
}

func render(w http.ResponseWriter, status int, name string, data any) {
	setPageHeaders(w, pagePolicy)
	w.WriteHeader(status)
	_ = pages.ExecuteTemplate(w, name, data) // fails only if the visitor has left
}

// ServeHTTP shows the inbox: a list that reloads itself, and each message. Its addresses differ
// only in the query, so it can be mounted at any path.
func (in *Inbox) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if !query.Has("mail") {
		render(w, http.StatusOK, "inbox.html", in.newest(maxListed))
		return
	}
	number, _ := strconv.Atoi(query.Get("mail"))
	found := in.matching(func(m Message) bool { return m.Number == number })
	switch {
	case len(found) == 0:
		http.Error(w, "There is no such message. The inbox starts empty at each run.", http.StatusNotFound)
	case query.Get("part") == "html":
		setPageHeaders(w, mailPolicy)
		_, _ = w.Write([]byte(`<!doctype html><base target="_blank">` + found[0].HTML))
	default:
		render(w, http.StatusOK, "message.html", found[0])
	}
}
