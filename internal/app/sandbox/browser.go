package sandbox

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/html"
)

const (
	browserTimeout = 2 * time.Minute
	consentFormID  = "sandbox-consent"
)

// Browser is one person's browser: it keeps cookies, follows redirects and submits forms. It does
// not enforce SameSite or a content security policy, which only a real browser can prove.
type Browser struct {
	Client *http.Client
}

// Page is where a browser has ended up.
type Page struct {
	Status int
	URL    string
	Header http.Header
	Body   string
}

// NewBrowser returns a browser with no cookies, on the given network; nil for real sockets.
func NewBrowser(network *Network) *Browser {
	client := network.Client()
	client.Jar, client.Timeout = must(cookiejar.New(nil)), browserTimeout
	return &Browser{Client: client}
}

// Consent opens a keeper link or a simulator's authorization URL, allows access as the account, and
// follows the callback. An empty account takes the one that the consent page offers. If the way
// ends early, as at a spent link, that page is returned: an error means that a request failed.
func (b *Browser) Consent(link, account string) (Page, error) {
	return b.decide(link, url.Values{"decision": {"allow"}, "account": {account}}, b.Client)
}

// Deny is like Consent, but denies access.
func (b *Browser) Deny(link string) (Page, error) {
	return b.decide(link, url.Values{"decision": {"deny"}}, b.Client)
}

// Callback is like Consent, but stops short of the callback and returns its URL, for Open.
func (b *Browser) Callback(link, account string) (string, error) {
	client := *b.Client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	page, err := b.decide(link, url.Values{"decision": {"allow"}, "account": {account}}, &client)
	if err == nil && page.Status != http.StatusFound {
		err = fmt.Errorf("the link led to no consent page: the last page has status %d", page.Status)
	}
	return page.Header.Get("Location"), err
}

// Open fetches an address.
func (b *Browser) Open(address string) (Page, error) {
	req, err := http.NewRequest(http.MethodGet, address, nil)
	if err != nil {
		return Page{}, err
	}
	return load(b.Client, req)
}

// Submit posts the page's one form, with fields in place of its own values; nil changes none.
func (b *Browser) Submit(page Page, fields url.Values) (Page, error) {
	return submit(b.Client, page, fields)
}

func (b *Browser) decide(link string, decision url.Values, last *http.Client) (Page, error) {
	page, err := b.Open(link)
	if err == nil && page.Status == http.StatusOK && page.form() != nil && !page.asksConsent() {
		page, err = b.Submit(page, nil)
	}
	if err != nil || !page.asksConsent() {
		return page, err
	}
	return submit(last, page, decision)
}

func submit(client *http.Client, page Page, fields url.Values) (Page, error) {
	form := page.form()
	if form == nil || !strings.EqualFold(attribute(form, "method"), http.MethodPost) {
		return page, fmt.Errorf("the page (status %d) does not have exactly one form that posts", page.Status)
	}
	base, err := url.Parse(page.URL)
	if err != nil {
		return page, err
	}
	action, err := base.Parse(attribute(form, "action"))
	if err != nil {
		return page, err
	}
	values := formValues(form)
	maps.Copy(values, fields)
	req := must(http.NewRequest(http.MethodPost, action.String(), strings.NewReader(values.Encode())))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Origin", base.Scheme+"://"+base.Host)
	return load(client, req)
}

// formValues is what pressing the form's first button sends.
func formValues(form *html.Node) url.Values {
	values, buttons := url.Values{}, elements(form, "button")
	for _, control := range slices.Concat(elements(form, "input"), buttons[:min(1, len(buttons))]) {
		if name := attribute(control, "name"); name != "" {
			values.Add(name, attribute(control, "value"))
		}
	}
	return values
}

func load(client *http.Client, req *http.Request) (Page, error) {
	req.Header.Set("Accept", "text/html,*/*")
	resp, err := client.Do(req)
	if err != nil {
		return Page{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return Page{Status: resp.StatusCode, URL: resp.Request.URL.String(), Header: resp.Header, Body: string(body)}, err
}

// form returns the page's form, or nil unless it has exactly one.
func (p Page) form() *html.Node {
	doc, err := html.Parse(strings.NewReader(p.Body))
	if err != nil {
		return nil
	}
	if forms := elements(doc, "form"); len(forms) == 1 {
		return forms[0]
	}
	return nil
}

func (p Page) asksConsent() bool {
	form := p.form()
	return form != nil && attribute(form, "id") == consentFormID
}

func elements(root *html.Node, tag string) (found []*html.Node) {
	for node := range root.Descendants() {
		if node.Type == html.ElementNode && node.Data == tag {
			found = append(found, node)
		}
	}
	return found
}

func attribute(node *html.Node, name string) string {
	for _, a := range node.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}
