package pages

import (
	"cmp"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"time"

	"keeper/internal/connection"
	"keeper/internal/duration"
	"keeper/internal/web/htmlpage"
	"keeper/jobs"
)

// page is all that a public page says.
type page struct {
	status int
	wait   time.Duration // for Retry-After

	App       string
	Tone      string // "good", "warn" or "bad"; empty for a request
	Heading   string
	Lead      string
	Facts     []fact
	Note      string // set apart: what the provider asks of whoever consents
	Advice    string
	Form      *form
	Link      *anchor
	Unchanged bool
	Small     string
}

type fact struct{ Label, Value, Detail, Tone string }

type form struct {
	Button string
	Mail   bool // it asks for a new link, rather than to sign in
}

type anchor struct{ Text, URL string }

const reopen = "Open the link in your email again."

var notFound = page{
	status: http.StatusNotFound, Tone: "warn", Heading: "There is no page here", Unchanged: true,
	Lead: "To connect an account, use the button in the email that you were sent. If you copied its address, check that you copied all of it.",
}

func refused(status int) page {
	return page{
		status: status, Tone: "warn", Heading: "That request could not be accepted", Unchanged: true,
		Lead: "It did not come from the button on this site’s own page. " + reopen,
	}
}

// words words the pages about one visit. What the visit does not know is empty or generic.
type words struct {
	jobs.Visit
	app, provider, account, email string
	zone                          *time.Location
}

func (p request) words(v jobs.Visit) words {
	w := words{Visit: v, app: p.cfg.AppName, provider: "the provider", zone: p.cfg.Schedule.Zone}
	if v.Provider == nil {
		return w
	}
	w.provider = v.Provider.Title()
	if c := v.Connection; c != nil {
		w.account = mask(cmp.Or(c.Account.Name, c.Account.ID, v.Provider.ExpectedAccount(c.Params)))
		w.email = mask(c.Email)
	}
	return w
}

var mailboxPattern = regexp.MustCompile(`("[^"]*"|[^\s<(@]+)@`)

// mask hides most of each address in text: links get forwarded, and some providers name an
// account by its address.
func mask(text string) string {
	return mailboxPattern.ReplaceAllStringFunc(text, func(mailbox string) string {
		name := []rune(strings.TrimSuffix(mailbox, "@"))
		return string(name[:min(2, len(name)/2)]) + "•••@"
	})
}

func (w words) date(label string, t time.Time, tone string) fact {
	detail := htmlpage.FormatTime(t, w.zone, "15:04") + ", " + duration.Relative(t, time.Now())
	return fact{Label: label, Value: t.In(w.zone).Format("2 January 2006"), Detail: detail, Tone: tone}
}

func (w words) facts(more ...fact) []fact {
	facts := []fact{{Label: "Application", Value: w.app}}
	if w.account != "" {
		facts = append(facts, fact{Label: "Account", Value: w.account})
	}
	return append(facts, more...)
}

func (w words) invitation() page {
	v := page{
		status: http.StatusOK, Facts: w.facts(), Note: w.Provider.ConsentNote(),
		Form:  &form{Button: "Continue to " + w.provider},
		Small: "You sign in on the " + w.provider + " website. Your password is never shared with " + w.app + ".",
	}
	c := w.Connection
	switch deadline, _ := c.Deadline(); {
	case !c.Authorized():
		v.Heading = "Connect your " + w.provider + " account"
		v.Lead = w.app + " asks for your permission to use this account. Nothing is shared until you approve."
	case c.Status == connection.NeedsReauth:
		v.Heading = "Reconnect " + w.provider
		v.Lead = w.app + " can no longer use this account. To put that right, sign in and approve."
		v.Facts = w.facts(w.date("Stopped", c.StoppedAt(), "bad"))
	default:
		v.Heading = "Renew your " + w.provider + " connection"
		v.Lead = "To let " + w.app + " go on using this account, sign in and approve."
		label := "Stops"
		if !deadline.Equal(c.Grant.ExpiresAt) {
			label = "May stop"
		}
		if deadline.After(time.Now()) {
			v.Facts = w.facts(w.date(label, deadline, "warn"))
		}
	}
	return v
}

func (w words) connected() page {
	v := page{
		status: http.StatusOK, Tone: "good", Heading: w.provider + " is connected", Facts: w.facts(),
		Lead: "Thank you. There is nothing more to do, and you can close this page.",
	}
	if end := w.Connection.EndsAt(); !end.IsZero() {
		v.Facts = w.facts(w.date("Good until", end, ""))
		v.Small = "We will email you when it needs renewing."
	}
	return v
}

func (w words) mailed() page {
	return page{
		status: http.StatusOK, Tone: "good", Heading: "A new link is on its way",
		Lead:   "We are sending it to " + w.email + ". Open that email to carry on.",
		Advice: "If it has not come in a few minutes, look in the spam folder.",
	}
}

func (w words) mailedEnough() page {
	return page{
		status: http.StatusTooManyRequests, wait: time.Hour, Tone: "warn", Unchanged: true,
		Heading: "A new link has already been asked for",
		Lead:    "Look for the newest email from " + w.app + " at " + w.email + ", in the spam folder too.",
		Advice:  "If there is none, try again in an hour, or ask the " + w.app + " support team for a link.",
	}
}

// problem words an error of the engine's, and reports whether it is one that visitors can cause or meet
// in the ordinary way. The error's own text is for the operator, and is never shown.
func (w words) problem(err error) (v page, expected bool) {
	failure, failed := errors.AsType[*connection.Failure](err)
	unavailable, busy := errors.AsType[*jobs.UnavailableError](err)
	switch {
	case errors.Is(err, jobs.ErrBadLink):
		return w.badLink(), true
	case errors.Is(err, jobs.ErrLinkUsed):
		return w.spent(), true
	case errors.Is(err, jobs.ErrLinkExpired):
		return w.expired(), true
	case errors.Is(err, jobs.ErrBadCallback):
		v = w.retry(http.StatusBadRequest, "We could not match this sign-in",
			"It may have been finished already, taken too long, or begun in another browser.")
		v.Advice = reopen + " It will tell you if you are already connected. If not, stay in one browser, with cookies allowed."
	case errors.Is(err, jobs.ErrTooOften):
		v = w.retry(http.StatusTooManyRequests, "Too many tries", "Please wait a minute, then try again.")
		v.wait = time.Minute
	case errors.Is(err, connection.ErrWrongAccount):
		v = w.wrongAccount()
	case errors.Is(err, connection.ErrNoRefreshToken):
		v = w.retry(http.StatusConflict, "Lasting access was not given",
			w.provider+" gave access for a short time only. Try again, and approve everything that it asks about, such as staying connected or offline access. "+
				"If this happens again, tell the "+w.app+" support team.")
	case failed && failure.Class == connection.ByUser:
		v = w.retry(http.StatusBadRequest, "The connection was not approved",
			cmp.Or(failure.Advice, w.provider+" did not complete the sign-in. Please try again."))
		v.Note = w.Provider.ConsentNote()
	case failed:
		v = w.unavailable(failure.RetryAfter)
	case busy:
		v = w.unavailable(unavailable.RetryAfter)
	default:
		return w.unavailable(0), false
	}
	return v, true
}

// retry is a page about a try that changed nothing and can be repeated.
func (w words) retry(status int, heading, lead string) page {
	v := page{status: status, Tone: "warn", Heading: heading, Lead: lead, Unchanged: true}
	if w.RetryURL == "" {
		v.Advice = "To try again, open the link in your email."
	} else {
		v.Link = &anchor{"Try again", w.RetryURL}
	}
	return v
}

func (w words) unavailable(wait time.Duration) page {
	v := w.retry(http.StatusServiceUnavailable, "We cannot connect just now",
		"This is not your doing. Please try again in a few minutes. If it goes on, tell the "+w.app+" support team.")
	v.wait = cmp.Or(wait, time.Minute)
	return v
}

func (w words) wrongAccount() page {
	v := w.retry(http.StatusConflict, "That is a different account",
		"This link is for one "+w.provider+" account, and you signed in to another.")
	v.Facts = []fact{{Label: "Sign in to", Value: w.account}}
	v.Advice = "Sign out of " + w.provider + ", then try again with that account. If a colleague looks after it, forward the email to them."
	return v
}

func (w words) badLink() page {
	return page{
		status: http.StatusNotFound, Tone: "warn", Heading: "This link does not work", Unchanged: true,
		Lead:   "Part of it may have been cut off, or it may have been withdrawn.",
		Advice: "Use the button in the newest email from " + w.app + ". If that fails too, ask the " + w.app + " support team for a new link.",
	}
}

func (w words) expired() page {
	return page{
		status: http.StatusGone, Tone: "warn", Heading: "This link has expired", Unchanged: true,
		Lead: "Links last a limited time, to keep your " + w.provider + " account safe. We can send a new one to " + w.email + ".",
		Form: &form{Button: "Email me a new link", Mail: true},
	}
}

// spent must not tell someone who clicked an old mail that all is well when a newer one says otherwise.
func (w words) spent() page {
	v := page{status: http.StatusGone, Tone: "warn", Heading: "This link is out of date", Unchanged: true, Facts: w.facts()}
	v.Advice = "Use the button in the newest email from " + w.app + ". If you cannot find one, ask the " + w.app + " support team for a new link."
	switch c := w.Connection; {
	case c.Status == connection.NeedsReauth:
		v.Lead = "Your " + w.provider + " account was connected after this link was sent, but the connection has since stopped."
	case c.Status == connection.Expiring || c.Status == connection.Failing && c.Told.Stage > 0:
		v.Lead = "Your " + w.provider + " account was connected after this link was sent, but the connection needs renewing again."
	default:
		v.Tone, v.Heading, v.Advice = "good", "This is already done", ""
		v.Lead = "Your " + w.provider + " account was connected after this link was sent. If it needs you again, we will send a new email."
		if w.ReturnTo != "" {
			v.Link = &anchor{"Continue to " + w.app, w.ReturnTo}
		}
	}
	return v
}
