package sandbox

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// startSite serves a link page and a callback that needs the link's cookie, and returns the link.
func startSite(t *testing.T, c client) string {
	l := must(c.network.Listen(""))
	site, mux := "http://"+l.Addr().String(), http.NewServeMux()
	c.AllowRedirect(site + "/callback")
	mux.HandleFunc("GET /r/live", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<form method="POST" action="go"><input type="hidden" name="n" value="a&amp;b"><button>Go</button></form>`)
	})
	mux.HandleFunc("POST /r/go", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "n", Value: r.FormValue("n"), Path: "/"})
		http.Redirect(w, r, c.link("redirect_uri", site+"/callback"), http.StatusSeeOther)
	})
	mux.HandleFunc("GET /callback", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Get("Cookie"), " ", r.FormValue("user_id"), r.FormValue("error"))
	})
	server := &http.Server{Handler: mux}
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { server.Close() })
	return site + "/r/live"
}

func TestTheBrowserFollowsALinkThroughConsentToTheCallback(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		link, b := startSite(t, start(t, n, Fortis, Options{})), NewBrowser(n)
		page := must(b.Consent(link, "acme"))
		equal(t, "consent", []any{page.Status, page.Body, strings.Contains(page.URL, "/callback?code=")}, []any{200, "n=a&b acme", true})
		equal(t, "denial", must(b.Deny(link)).Body, "n=a&b access_denied")
		equal(t, "a dead link", must(b.Consent(link+"x", "")).Status, http.StatusNotFound)
		equal(t, "callback in another browser", must(NewBrowser(n).Open(must(b.Callback(link, "")))).Body, " demo")
	})
}
