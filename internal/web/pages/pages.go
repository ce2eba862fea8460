// Package pages owns the public listener: the page behind each link, and each provider's callback.
// Anyone can reach it, so it trusts only sealed links and cookies, and never shows an error's text.
package pages

import (
	"cmp"
	_ "embed"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"keeper/internal/config"
	"keeper/internal/web/htmlpage"
	"keeper/jobs"
)

var (
	//go:embed assets/page.css
	css string
	//go:embed assets/page.html
	markup string

	style  = htmlpage.Style(css)
	policy = htmlpage.BasePolicy + "; style-src " + style.Source() + "; form-action "
	layout = template.Must(template.New("page.html").Funcs(template.FuncMap{
		"style": func() template.CSS { return template.CSS(style) },
	}).Parse(markup))
)

// Handler serves the public pages.
type Handler struct {
	e   *jobs.Engine
	log *slog.Logger
}

// New returns the pages of an engine. They follow its configuration through reloads.
func New(e *jobs.Engine, log *slog.Logger) *Handler { return &Handler{e, log} }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request{h.e, h.e.Config(), h.log, w, r}.serve()
}

// A request is one request to the public listener, with the configuration that it is served under.
type request struct {
	e   *jobs.Engine
	cfg *config.Config
	log *slog.Logger
	w   http.ResponseWriter
	r   *http.Request
}

func (p request) serve() {
	// Chromium holds a form to form-action through every redirect that follows: the provider, its
	// single sign-on hosts, the callback and return_to. No list of hosts can be known to cover them.
	htmlpage.SetHeaders(p.w.Header(), policy+"https: http:")
	if p.secure() {
		p.w.Header().Set("Strict-Transport-Security", "max-age=31536000")
	}
	if provider, ok := p.callbackOf(); ok {
		p.callback(provider)
	} else if link, ok := p.linkOf(); ok {
		p.link(link)
	} else {
		p.show(notFound)
	}
}

func (p request) secure() bool { return p.cfg.PublicURL.Scheme == "https" }

// callbackOf finds the provider whose redirect URI was asked for. A proxy may have taken off
// public_url's path.
func (p request) callbackOf() (string, bool) {
	for _, path := range []string{p.r.URL.Path, p.cfg.PublicURL.Path + p.r.URL.Path} {
		for name, provider := range p.cfg.Providers {
			if u, err := url.Parse(provider.RedirectURL()); err == nil && cmp.Or(u.Path, "/") == path {
				return name, true
			}
		}
	}
	return "", false
}

func (p request) linkOf() (string, bool) {
	link, ok := strings.CutPrefix(p.r.URL.Path, p.cfg.PublicURL.Path+"/r/")
	if !ok {
		link, ok = strings.CutPrefix(p.r.URL.Path, "/r/")
	}
	// Mail and chat programs take the punctuation after an address for part of it.
	return strings.TrimRight(link, `/.,;:!)]>"' `), ok
}

func (p request) link(link string) {
	switch p.r.Method {
	case http.MethodGet, http.MethodHead:
		p.open(link)
	case http.MethodPost:
		p.press(link)
	default:
		p.w.Header().Set("Allow", "GET, HEAD, POST")
		p.show(refused(http.StatusMethodNotAllowed))
	}
}

func (p request) open(link string) {
	if v, err := p.e.OpenLink(p.r.Context(), link); err != nil {
		p.fail(v, err)
	} else {
		p.show(p.words(v).invitation())
	}
}

func (p request) press(link string) {
	switch {
	case p.crossSite():
		p.show(refused(http.StatusForbidden))
	case p.r.ContentLength > htmlpage.MaxForm:
		p.show(refused(http.StatusRequestEntityTooLarge))
	case htmlpage.ReadForm(p.w, p.r) != nil:
		p.show(refused(http.StatusBadRequest))
	case p.r.PostForm.Get("want") == "mail":
		p.requestLink(link)
	default:
		p.begin(link)
	}
}

// crossSite trusts public_url, since a proxy may have rewritten the Host header.
func (p request) crossSite() bool {
	public := p.cfg.PublicURL
	usualPort := ":80"
	if p.secure() {
		usualPort = ":443"
	}
	guard := http.NewCrossOriginProtection()
	origin := public.Scheme + "://" + strings.TrimSuffix(strings.ToLower(public.Host), usualPort)
	return errors.Join(guard.AddTrustedOrigin(origin), guard.Check(p.r)) != nil
}

func (p request) begin(link string) {
	v, location, cookie, err := p.e.BeginSignIn(p.r.Context(), link)
	if err != nil {
		p.fail(v, err)
		return
	}
	p.giveCookie(v.Connection.ID, cookie)
	htmlpage.Redirect(p.w, location)
}

func (p request) requestLink(link string) {
	v, err := p.e.RequestLink(p.r.Context(), link)
	_, stillGood := errors.AsType[*jobs.InvalidError](err)
	switch {
	case err == nil:
		p.show(p.words(v).mailed())
	case stillGood:
		p.open(link)
	case errors.Is(err, jobs.ErrTooOften):
		p.show(p.words(v).mailedEnough())
	default:
		p.fail(v, err)
	}
}

func (p request) callback(provider string) {
	if p.r.Method != http.MethodGet { // a HEAD from a scanner must not spend the code
		p.w.Header().Set("Allow", "GET")
		p.show(refused(http.StatusMethodNotAllowed))
		return
	}
	var values []string
	for _, c := range p.cookies() {
		values = append(values, c.Value)
	}
	v, err := p.e.FinishSignIn(p.r.Context(), provider, p.r.URL.Query(), values)
	if err != nil {
		p.fail(v, err)
		return
	}
	p.setCookie(p.cookieName(v.Connection.ID), "", -1)
	if v.ReturnTo != "" {
		htmlpage.Redirect(p.w, v.ReturnTo)
		return
	}
	p.show(p.words(v).connected())
}

func (p request) fail(v jobs.Visit, err error) {
	view, expected := p.words(v).problem(err)
	if !expected && p.r.Context().Err() == nil {
		p.log.Error("cannot serve a link", "error", err)
	}
	p.show(view)
}

func (p request) show(view page) {
	view.App = p.cfg.AppName
	if view.Form == nil || view.Form.Mail {
		p.w.Header().Set("Content-Security-Policy", policy+"'self'")
	}
	if view.wait > 0 {
		htmlpage.SetRetryAfter(p.w.Header(), view.wait)
	}
	htmlpage.Write(p.w, p.log, layout, view.status, view)
}
