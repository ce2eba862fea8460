// Package htmlpage owns what the public pages and the dashboard share: the headers and the content
// security policy of an HTML page, its base style, and the limit on its forms.
package htmlpage

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"keeper/internal/base/phrase"
)

//go:embed base.css
var baseCSS string

// MaxForm is the most that a form may send, in bytes.
const MaxForm = 16 << 10

// BasePolicy is the start of every page's content security policy. It allows no style or script.
const BasePolicy = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src data:"

// Inline is the text of a style or script element.
type Inline string

// Style is the base style, followed by css.
func Style(css string) Inline { return inline(baseCSS + css) }

// Script is js as a browser will see it.
func Script(js string) Inline { return inline(js) }

// A browser hashes the text after it has dropped the carriage returns of a Windows checkout.
func inline(text string) Inline { return Inline(strings.ReplaceAll(text, "\r", "")) }

// Source is the expression by which a policy lets a browser use the text.
func (text Inline) Source() string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// SetHeaders sets the policy, and keeps a page out of caches, frames and search engines.
func SetHeaders(h http.Header, policy string) {
	h.Set("Content-Security-Policy", policy)
	h.Set("Cache-Control", "no-store")
	// Under no-referrer, a form's POST would carry "Origin: null" and look cross-site.
	h.Set("Referrer-Policy", "same-origin")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Robots-Tag", "noindex, nofollow")
}

// Write sends a whole page or none of it.
func Write[T any](w http.ResponseWriter, log *slog.Logger, t *template.Template, status int, view T) {
	var page bytes.Buffer
	if err := t.Execute(&page, view); err != nil {
		log.Error("cannot render a page", "error", err)
		http.Error(w, "This page could not be shown.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(page.Len()))
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // the visitor may have left
}

// Redirect sends the location as it is; http.Redirect would rewrite a relative one.
func Redirect(w http.ResponseWriter, location string) {
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusSeeOther)
}

// maxFields keeps a page that repeats a form's fields, as a callback's does, from being many times its size.
const maxFields = 100

// ReadForm parses a form of at most MaxForm bytes and maxFields fields.
func ReadForm(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, MaxForm)
	if err := r.ParseForm(); err != nil {
		return err
	}
	fields := 0
	for _, values := range r.PostForm {
		fields += len(values)
	}
	if fields > maxFields {
		return errors.New("the form has too many fields")
	}
	return nil
}

// SetRetryAfter rounds wait up to whole seconds.
func SetRetryAfter(h http.Header, wait time.Duration) {
	h.Set("Retry-After", strconv.Itoa(max(1, int((wait+time.Second-1)/time.Second))))
}

// FormatTime writes t in a layout, followed by its zone.
func FormatTime(t time.Time, zone *time.Location, layout string) string {
	t = t.In(zone)
	return t.Format(layout) + " " + phrase.ZoneName(t)
}
