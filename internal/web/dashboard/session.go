package dashboard

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"keeper/internal/secret"
	"keeper/internal/web/htmlpage"
)

const (
	linkLife    = time.Hour
	sessionLife = 12 * time.Hour

	failureBurst = 10
	failureEvery = 6 * time.Second

	// bearerSession stands for the session of a request that carries the key itself.
	bearerSession = "bearer"
)

// A signer signs what the dashboard gives a browser to keep. Nothing is stored, so every
// node with the same API key accepts it, and a new key ends it.
type signer struct{ key secret.Value }

func (k signer) mac(purpose, text string) string {
	h := hmac.New(sha256.New, []byte(k.key.Reveal()))
	h.Write([]byte("keeper dashboard\x00" + purpose + "\x00" + text))
	return base64.RawURLEncoding.EncodeToString(h.Sum(nil))
}

func (k signer) sign(purpose, text string, until time.Time) string {
	body := strconv.FormatInt(until.Unix(), 10) + "." + base64.RawURLEncoding.EncodeToString([]byte(text))
	return k.mac(purpose, body) + "." + body
}

// open returns the text that was signed for a purpose, or "" if it was not or its time is up.
func (k signer) open(purpose, signed string) string {
	mac, body, _ := strings.Cut(signed, ".")
	if k.key == "" || !equal(mac, k.mac(purpose, body)) {
		return ""
	}
	stamp, encoded, _ := strings.Cut(body, ".")
	until, _ := strconv.ParseInt(stamp, 10, 64)
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || time.Now().Unix() >= until {
		return ""
	}
	return string(text)
}

func (k signer) is(given string) bool {
	return k.key != "" && equal(strings.TrimSpace(given), k.key.Reveal())
}

// equal takes a time that tells nothing of either text, not even its length.
func equal(a, b string) bool {
	x, y := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return hmac.Equal(x[:], y[:])
}

// SignInPath returns a path and query on the private listener that signs a browser in to the
// dashboard for an hour from now. The key cannot be had from it.
func SignInPath(key secret.Value, now time.Time) string {
	return "/sign-in?ticket=" + signer{key}.sign("ticket", "in", now.Add(linkLife))
}

// cookieName differs from key to key: browsers share cookies between ports, and so between
// two keepers that are tunnelled to localhost.
func (d request) cookieName(purpose string) string {
	return "keeper-" + purpose + "-" + d.key.mac("cookie", "")[:8]
}

// setCookie gives the browser signed text to keep; a life of zero takes it back. With no Path,
// the cookie belongs to whichever folder a proxy shows the dashboard in.
func (d request) setCookie(purpose, text string, life time.Duration) {
	c := &http.Cookie{
		Name: d.cookieName(purpose), MaxAge: -1, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: d.r.TLS != nil || d.r.Header.Get("X-Forwarded-Proto") == "https",
	}
	if life > 0 {
		c.Value, c.MaxAge = d.key.sign(purpose, text, time.Now().Add(life)), int(life.Seconds())
	}
	http.SetCookie(d.w, c)
}

func (d request) cookie(purpose string) string {
	for _, c := range d.r.CookiesNamed(d.cookieName(purpose)) {
		if text := d.key.open(purpose, c.Value); text != "" {
			return text
		}
	}
	return ""
}

func (d request) bearer() string {
	if scheme, key, _ := strings.Cut(d.r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return key
	}
	return ""
}

func (d request) findSession() string {
	if d.key.is(d.bearer()) {
		return bearerSession
	}
	return d.cookie("session")
}

func (d request) formToken() string { return d.key.mac("form", d.session) }

func (d request) signInByKey() {
	if d.key.is(d.r.PostForm.Get("key")) {
		d.startSession()
	} else {
		d.refuseSignIn("That is not the API key.")
	}
}

func (d request) signInByLink() {
	switch ticket := d.r.URL.Query().Get("ticket"); {
	case d.key.open("ticket", ticket) != "":
		d.startSession()
	case ticket == "" || d.findSession() != "":
		htmlpage.Redirect(d.w, "./")
	default:
		d.refuseSignIn("That sign-in link has expired, or is for another key. Sign in with the key instead.")
	}
}

func (d request) startSession() {
	d.setCookie("session", rand.Text(), sessionLife)
	htmlpage.Redirect(d.w, d.destination())
}

func (d request) signOut() {
	d.setCookie("session", "", 0)
	htmlpage.Redirect(d.w, "./")
}

// destination is the page that was asked for before signing in. It is always one of the dashboard's.
func (d request) destination() string {
	wanted := d.r.PostForm.Get("next")
	if d.r.Method != http.MethodPost {
		wanted = "." + d.r.URL.RequestURI()
	}
	page, rawQuery, _ := strings.Cut(wanted, "?")
	query, err := url.ParseQuery(rawQuery)
	if err != nil || !slices.Contains([]string{"./connections", "./connection", "./waiting", "./resume"}, page) {
		return "./"
	}
	return strings.TrimSuffix(page+"?"+query.Encode(), "?")
}

// refuseSignIn limits wrong tries only, so that nobody can lock the operator out.
func (d request) refuseSignIn(why string) {
	if !d.failures.Allow() {
		htmlpage.SetRetryAfter(d.w.Header(), failureEvery)
		d.askForKey(http.StatusTooManyRequests, "There have been too many wrong tries. Check the key before you try again.")
		return
	}
	d.log.Warn("a dashboard sign-in was refused", "from", d.r.RemoteAddr)
	d.askForKey(http.StatusUnauthorized, why)
}

type signInPage struct{ Problem, Next string }

func (d request) askForKey(status int, problem string) {
	d.w.Header().Set("WWW-Authenticate", `Bearer realm="keeper"`)
	show(d, status, "sign-in", "Sign in", signInPage{problem, d.destination()})
}
