//go:build unix

package process

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

// The places that are searched.
const (
	inLog       = "the log"
	inAPI       = "API answers"
	inCLI       = "command output"
	inPages     = "link pages"
	inDashboard = "the dashboard"
	inMetrics   = "metrics"
	inWebhooks  = "webhooks"
	inAlerts    = "operator mail"
	inUserMail  = "user mail"
	inDatabase  = "the database and its backup"
)

var places = []string{inLog, inAPI, inCLI, inPages, inDashboard, inMetrics, inWebhooks, inAlerts, inUserMail, inDatabase}

// canary is no secret. It names a provider and a connection, and so must be found in every place,
// which shows that each was really collected and searched.
const canary = "canary-7Qx2mZp9Lk4"

// An audit collects all that keeper lets out, and the secrets that none of it may hold.
type audit struct {
	*rig.Scene
	mu      sync.Mutex
	seen    map[string]*strings.Builder
	secrets []string
	links   []string
}

func (a *audit) saw(place, text string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.seen[place] == nil {
		a.seen[place] = new(strings.Builder)
	}
	a.seen[place].WriteString(text + "\n")
}

var linkSecret = regexp.MustCompile(`/r/([A-Za-z0-9_-]{20,})`)

// sawLinks takes text whose purpose is to hand out links, and learns those.
func (a *audit) sawLinks(place, text string) {
	a.mu.Lock()
	for _, match := range linkSecret.FindAllStringSubmatch(text, -1) {
		a.links = append(a.links, match[1])
	}
	a.mu.Unlock()
	a.saw(place, linkSecret.ReplaceAllString(text, "LINK"))
}

// plant makes a secret that escaping changes.
func (a *audit) plant() string {
	secret := "s3+/=" + rand.Text() + "&x"
	a.secrets = append(a.secrets, secret)
	return secret
}

// webhooks starts a receiver that fails once, quoting the request, and returns its section.
func (a *audit) webhooks() string {
	var first sync.Once
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a part is searched as well as the whole
		a.saw(inWebhooks, fmt.Sprint(r.Header, string(body)))
		first.Do(func() { http.Error(w, r.RequestURI, http.StatusInternalServerError) })
	}))
	a.T.Cleanup(receiver.Close)
	key, path := rand.Text()+rand.Text(), rand.Text()
	a.secrets = append(a.secrets, key, path)
	return fmt.Sprintf("[[webhooks]]\nurl = '%s/%s'\nsecret = 'whsec_%s'\n", receiver.URL, path, base64.StdEncoding.EncodeToString([]byte(key)))
}

// echo is a provider that quotes the whole request in its error.
func echo(status int, format string) *http.HandlerFunc {
	return new(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, _ := httputil.DumpRequest(r, true) // it has arrived whole
		_ = r.ParseForm()
		_, password, _ := r.BasicAuth()
		// Keeper keeps only the start of an error, so the secrets go first.
		text := fmt.Sprint("echoed ", password, " ", r.Form.Get("client_secret"), " ", r.Form.Get("password"), " ", r.Form.Get("code"), " ",
			r.Header.Get("Api-key"), r.Header.Get("developer-id"), " ", r.Header.Get("Authorization"), " ",
			r.Form.Get("refresh_token"), r.Form.Get("token"), " ", string(request))
		if status == 0 { // not HTTP at all, which Go's client quotes in its error
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			_, _ = fmt.Fprintf(conn, format, strings.Join(strings.Fields(text), ","))
			return
		}
		w.Header().Set("Location", r.RequestURI)
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, format, text)
	}))
}

func TestNoSecretGetsOut(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"text", "json"} {
		t.Run(format+" log", func(t *testing.T) {
			t.Parallel()
			smtpPassword := "s3+/=" + rand.Text()
			a := &audit{seen: map[string]*strings.Builder{}, secrets: []string{smtpPassword, rig.APIKey}}
			a.Scene = rig.NewScene(t, sandbox.InboxOptions{Username: "connect@example.com", Password: smtpPassword})
			sections := []string{rig.Brisk, "[brake]\nmax_hold = '1s'", fmt.Sprintf("[log]\nlevel = 'debug'\nformat = %q", format), a.webhooks()}
			var tours []*tour
			for _, kind := range sandbox.Kinds() {
				tours = append(tours, newTour(a, kind))
				sections = append(sections, tours[len(tours)-1].front.section)
			}
			a.Open(sections...)

			for _, stage := range []func(*tour){(*tour).succeed, (*tour).fail, (*tour).die, (*tour).halt} {
				for _, tour := range tours {
					stage(tour)
				}
				a.survey()
			}
			token := a.Keeper("token", "spare-"+canary)
			a.finish()

			for _, tour := range tours {
				a.secrets = append(a.secrets, tour.sim.Secrets()...)
			}
			if !slices.ContainsFunc(a.secrets, func(secret string) bool { return find(token, secret) != "" }) {
				t.Error("the search finds no secret in the output of `keeper token`")
			}
			a.search()
		})
	}
}

// finish stops keeper, lets its commands and its mail fail, and collects what is on disk.
func (a *audit) finish() {
	a.Drained()
	a.cli("mail", "test", rig.Operator)
	a.cli("backup", "backup.db")
	a.Inbox.Down()
	a.cli("mail", "test", rig.Operator)
	a.OK(a.Stop())
	a.cli("status")
	read := func(path string) string {
		data, err := os.ReadFile(path)
		a.OK(err)
		return string(data)
	}
	a.saw(inDatabase, read(a.Dir+"/backup.db"))
	for range 2 {
		key, err := base64.StdEncoding.DecodeString(read(a.State("store.key")))
		a.OK(err)
		a.secrets = append(a.secrets, string(key))
		a.saw(inDatabase, read(a.State("keeper.db")))
		a.cli("rekey")
	}
	// A configuration that is broken just where its secrets are.
	config := read(a.ConfigPath())
	for _, slip := range [][2]string{{"secret = '", "secret = "}, {"secret =", "secret_file ="}, {"password =", "pasword ="}, {"api_key =", "api_key_env ="}} {
		a.OK(os.WriteFile(a.ConfigPath(), []byte(strings.ReplaceAll(config, slip[0], slip[1])), 0o600))
		a.saw(inCLI, a.Refused("check")+a.Refused("run"))
	}

	a.saw(inLog, a.Log())
	for _, m := range a.Inbox.Messages() {
		if text := fmt.Sprint(m.Header, m.Subject, m.Text, m.HTML); m.To[0] == rig.Operator {
			a.saw(inAlerts, text)
		} else {
			a.sawLinks(inUserMail, text)
		}
	}
}

func (a *audit) search() {
	secrets := slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.secrets, a.links))))
	sizes, total := map[string]int{}, 0
	for _, place := range places {
		a.saw(place, "")
		text := a.seen[place].String()
		sizes[place], total = len(text)>>10, total+len(text)>>10
		if find(text, canary) == "" {
			a.T.Errorf("the search does not find the canary in %s", place)
		}
		if link := linkSecret.FindString(text); link != "" {
			a.T.Errorf("there is a link in %s: %q", place, find(text, link))
		}
		leaks := 0
		for _, secret := range secrets {
			if around := find(text, secret); around != "" && leaks < 3 {
				leaks++
				a.T.Errorf("the secret %q is in %s: %q", secret, place, around)
			}
		}
	}
	for _, place := range []string{inLog, inAPI, inCLI, inDashboard, inAlerts} {
		says(a.T, place, a.seen[place].String(), "echoed")
	}
	a.T.Logf("searched %d KiB for %d secrets, each in every form; KiB by place: %v", total, len(secrets), sizes)
}
