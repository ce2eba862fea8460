//go:build unix

package process

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/bbolt"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

// A visitor keeps cookies, and follows no redirect.
type visitor struct {
	*rig.Scene
	client *http.Client
	header http.Header
}

func newVisitor(s *rig.Scene) visitor {
	client := sandbox.NewBrowser(nil).Client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return visitor{s, client, http.Header{}}
}

// visit is a GET, or with a form a POST.
func (v visitor) visit(address string, form url.Values) (sandbox.Page, error) {
	method := http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequest(method, address, strings.NewReader(form.Encode()))
	if err != nil {
		return sandbox.Page{}, err
	}
	maps.Copy(req.Header, v.header)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := v.client.Do(req)
	if err != nil {
		return sandbox.Page{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return sandbox.Page{Status: resp.StatusCode, URL: address, Header: resp.Header, Body: string(body)}, err
}

func (v visitor) open(address string, form url.Values) sandbox.Page {
	v.T.Helper()
	page, err := v.visit(address, form)
	v.OK(err)
	return page
}

// press presses a link's button, and returns the state that the provider would send back.
func (v visitor) press(link string) string {
	v.T.Helper()
	to, err := url.Parse(v.open(link, url.Values{}).Header.Get("Location"))
	v.OK(errors.Join(err, rig.Want(to.Query().Has("state"), "the button led to %q", to)))
	return to.Query().Get("state")
}

// stored stops keeper, and returns the number and size of its records.
func (w *world) stored() (count, size int) {
	w.OK(w.Stop())
	w.records(func(b *bbolt.Bucket) error {
		return b.ForEach(func(key, value []byte) error {
			count, size = count+1, size+len(key)+len(value)
			return nil
		})
	})
	return count, size
}

func TestAnonymousVisitorsNeitherGrowTheStoreNorDrawMuchMail(t *testing.T) {
	t.Parallel()
	const crowd, rounds = 8, 50
	w := prepare(t, sandbox.Options{})
	// The allowance of callbacks is renewed with the sweep, so none may come during the test.
	const hourly = "[schedule]\nrefresh = '@every 1h'\n"
	w.Open(hourly, "[reminders]\nlink_lifetime = '1s'", w.section())
	w.OK(w.put(api.Fields{ID: "invited", Provider: provider, Email: rig.Address("invited")}))
	expired := w.link("invited", api.LinkRequest{})
	w.Until("the link to expire", func() error {
		return rig.Want(newVisitor(w.Scene).open(expired, nil).Status != http.StatusOK, "it still opens")
	})
	count, size := w.stored()
	w.Open(hourly, w.section())
	good, v := w.link("invited", api.LinkRequest{}), newVisitor(w.Scene)
	callback, private := w.PublicURL+"/callback/"+provider, "http://"+w.APIListen

	var crowds sync.WaitGroup
	for range crowd {
		v := newVisitor(w.Scene)
		visits := []struct {
			address string
			form    url.Values
		}{
			{callback + "?code=forged&state=" + v.press(good), nil}, // before the cookie is replaced
			{callback + "?code=forged&state=forged", nil},
			{callback + "?error=access_denied", nil},
			{expired, url.Values{"want": {"mail"}, "email": {"stranger@example.com"}}},
			{good, url.Values{"want": {"mail"}}},
			{good, url.Values{}},
			{good + "x", url.Values{"want": {"mail"}}},
			{private + "/sign-in", url.Values{"key": {"wrong"}}},
			{private + "/send", url.Values{"id": {"invited"}}},
			{private + rig.Path("invited") + "/link", url.Values{"send": {"true"}}},
		}
		crowds.Go(func() {
			for _, next := range visits {
				for range rounds {
					if page, err := v.visit(next.address, next.form); err != nil || page.Status == http.StatusInternalServerError {
						t.Errorf("%s: status %d, %v", next.address, page.Status, err)
						return
					}
				}
			}
		})
	}
	crowds.Wait()

	w.Drained()
	w.Becomes("invited", connection.Pending)
	v.press(good)
	countAfter, sizeAfter := w.stored()
	mails, calls := len(w.Inbox.Messages()), w.sim.Books().TokenRequests
	t.Logf("%d requests drew %d mail and %d calls to the provider; records went from %d to %d, and their bytes from %d to %d",
		crowd*rounds*10, mails, calls, count, countAfter, size, sizeAfter)
	// The one mail adds two lines to the connection's history. The watch may renew the allowance once as keeper starts.
	if mails != 1 || len(w.Inbox.To(rig.Address("invited"))) != 1 || calls == 0 || calls > 40 || countAfter != count || sizeAfter > size+1000 {
		t.Error("want one mail to the address on file, a few calls, and no new record")
	}
}

func TestForgedReplayedAndCrossProviderCallbacksChangeNothing(t *testing.T) {
	t.Parallel()
	w := prepare(t, sandbox.Options{})
	other := w.Simulate("other", sandbox.OAuth2, sandbox.Options{})
	w.Open(w.section(), other.Section("other"))
	w.OK(w.put(api.Fields{ID: "firm", Provider: provider, Email: rig.Address("firm")}))
	user := sandbox.NewBrowser(nil)
	callback, err := user.Callback(w.link("firm", api.LinkRequest{}), "firm")
	w.OK(err)

	refused := func(what string, b *sandbox.Browser, address string, calls int) {
		t.Helper()
		page, err := b.Open(address)
		w.OK(err)
		if sent := w.sim.Books().TokenRequests + other.Books().TokenRequests; page.Status < 400 || sent != calls {
			t.Fatalf("%s gave status %d, and the providers have had %d requests", what, page.Status, sent)
		}
	}
	refused("another browser", sandbox.NewBrowser(nil), callback, 0)
	refused("another state", user, strings.Replace(callback, "state=", "state=x", 1), 0)
	refused("another provider", user, strings.Replace(callback, "/callback/"+provider, "/callback/other", 1), 0)
	w.Becomes("firm", connection.Pending)

	address, err := url.Parse(callback)
	w.OK(err)
	copied := sandbox.NewBrowser(nil)
	copied.Client.Jar.SetCookies(address, user.Client.Jar.Cookies(address))
	_, err = user.Open(callback)
	w.OK(err)
	token, err := w.Token("firm")
	w.OK(err)
	for _, b := range []*sandbox.Browser{user, copied} {
		_, err = b.Open(callback)
		w.OK(err)
	}
	if after, err := w.Token("firm"); err != nil || after.AccessToken != token.AccessToken || w.sim.Books().TokenRequests != 1 {
		t.Errorf("a replay changed the token or reached the provider: %v, %+v", err, w.sim.Books())
	}
}

func TestNoVisitorChoosesWhereARedirectLeads(t *testing.T) {
	t.Parallel()
	w := prepare(t, sandbox.Options{}).run(1)
	private, redirects := "http://"+w.APIListen, 0
	for _, bait := range []string{
		"https://elsewhere.example/", "//elsewhere.example", `/\elsewhere.example`, "/%2f/elsewhere.example", ".//elsewhere.example",
		"./connections/../..//elsewhere.example", "\t//elsewhere.example", "https:elsewhere.example", "javascript:elsewhere.example",
	} {
		v, fields := newVisitor(w.Scene), url.Values{}
		v.header = http.Header{"X-Forwarded-Host": {"elsewhere.example"}, "Referer": {"https://elsewhere.example/"}}
		for _, name := range []string{"return_to", "next", "redirect_uri", "redirect", "url", "back"} {
			fields.Set(name, bait)
		}
		query, link := "?"+fields.Encode(), w.link(w.ids[0], api.LinkRequest{})
		pages := []sandbox.Page{v.open(link+query, nil), v.open(link+query, fields)}
		user := sandbox.NewBrowser(nil)
		callback, err := user.Callback(link+query, w.ids[0])
		w.OK(err)
		v.client.Jar = user.Client.Jar
		fields.Set("key", rig.APIKey)
		pages = append(pages, v.open(callback+"&"+query[1:], nil), v.open(private+"/sign-in"+query, nil), v.open(private+"/sign-in"+query, fields))
		for _, origin := range []string{w.PublicURL, private} {
			for _, path := range []string{"//elsewhere.example/..", "//elsewhere.example/", "/%5Celsewhere.example/.", "/" + url.PathEscape(bait) + "/."} {
				pages = append(pages, v.open(origin+path, nil))
			}
		}
		for _, page := range pages {
			location := page.Header.Get("Location")
			from, _ := url.Parse(page.URL)
			to, err := from.Parse(strings.ReplaceAll(location, `\`, "/")) // as browsers read it
			if err != nil || to.Host != from.Host && to.Host != w.sim.Addr() || to.Host != from.Host && strings.Contains(location, "elsewhere") {
				t.Errorf("%s redirects to %q", page.URL, location)
			}
			if location != "" {
				redirects++
			}
		}
	}
	if books := w.sim.Books(); redirects < 18 || books.Exchanges != 9 {
		t.Errorf("only %d redirects and %d sign-ins were seen", redirects, books.Exchanges)
	}

	// The application, which has the key, does choose.
	user := sandbox.NewBrowser(nil)
	callback, err := user.Callback(w.link(w.ids[0], api.LinkRequest{ReturnTo: "https://app.example.com/done"}), w.ids[0])
	w.OK(err)
	v := newVisitor(w.Scene)
	v.client.Jar = user.Client.Jar
	if to := v.open(callback+"&return_to=//elsewhere.example", nil).Header.Get("Location"); to != "https://app.example.com/done" {
		t.Errorf("a link with return_to led to %q", to)
	}
}
