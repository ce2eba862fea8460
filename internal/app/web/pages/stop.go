package pages

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"keeper/internal/app/web/htmlpage"
	"keeper/internal/base/phrase"
	"keeper/internal/rules/connection"
	"keeper/jobs"
)

// stop serves the address at which a person stops their reminders. Scanners open links and press
// buttons, so that takes a tick, or the request that a mail program sends when its user unsubscribes (RFC 8058).
// It takes no notice of where a request comes from: no cookie is involved, and the address is the secret.
func (p request) stop(text string) {
	pressed := p.r.Method == http.MethodPost
	if !pressed && p.r.Method != http.MethodGet && p.r.Method != http.MethodHead {
		p.w.Header().Set("Allow", "GET, HEAD, POST")
		p.refuse(http.StatusMethodNotAllowed)
		return
	}
	p = p.asLinkHolder()
	visits, err := p.engine.OpenStop(p.r.Context(), text)
	if err != nil {
		p.fail(jobs.Visit{}, err)
		return
	}
	muted := !slices.ContainsFunc(visits, func(v jobs.Visit) bool { return !v.Connection.Muted })
	if how := p.askedToStop(); how != "" {
		if err := p.engine.Mute(p.r.Context(), visits, how); err != nil {
			p.fail(visits[0], err)
			return
		}
		muted = true
	}
	w := p.words(visits[0])
	view := w.page(http.StatusOK, "good", "page.muted", "page.muted_lead")
	if !muted {
		view = w.page(http.StatusOK, "", "page.stop", stopLead(visits))
		view.Form = &form{Button: w.Say("page.stop_button"), Tick: w.Say("page.stop_tick")}
	}
	if pressed && !muted {
		view.status = http.StatusBadRequest
		view.Tone = "warn"
		view.Unchanged = true
	}
	view.Facts = nil
	for _, v := range visits {
		view.Facts = append(view.Facts, fact{Label: v.Provider.Title(), Value: cmp.Or(p.words(v).label, phrase.Mask(v.Connection.Email))})
	}
	p.show(w, view)
}

// stopLead must not warn of a loss of access that has already happened.
func stopLead(visits []jobs.Visit) string {
	if slices.ContainsFunc(visits, func(v jobs.Visit) bool { return v.Connection.Status != connection.NeedsReauth }) {
		return "page.stop_lead"
	}
	return "page.stop_lead_stopped"
}

// askedToStop says how the request asks for that, or "" if it does not.
func (p request) askedToStop() string {
	if p.r.Method != http.MethodPost || htmlpage.ReadForm(p.w, p.r) != nil {
		return ""
	}
	if err := p.r.ParseMultipartForm(htmlpage.MaxForm); err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return ""
	}
	switch {
	case p.r.PostForm.Get("List-Unsubscribe") == "One-Click":
		return "by unsubscribing in their mail program"
	case p.r.PostForm.Get("sure") == "yes":
		return "on the link's page"
	}
	return ""
}

// offerStop adds the way to stop reminders to the page of a link.
func (w words) offerStop(v page) page {
	if w.Connection.Muted {
		v.Aside = &anchor{w.Say("page.muted"), w.stopURL}
	} else if w.Connection.Authorized() {
		v.Aside = &anchor{w.Say("both.unused"), w.stopURL}
	}
	return v
}
