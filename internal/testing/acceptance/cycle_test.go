//go:build unix

package acceptance

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/rules/connection"
	"keeper/internal/testing/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// firm is the connection's id, and its account at the provider.
const firm = "FIRM1"

var user = rig.Address(firm)

func TestAConnectionIsKeptAliveAndRepairedByItsMailedLink(t *testing.T) {
	t.Parallel()
	for kind, flags := range map[sandbox.Kind][]string{
		sandbox.Transact:      nil,
		sandbox.Fortis:        nil,
		sandbox.Class:         {"--param", "business=" + firm},
		sandbox.Fractal:       nil,
		sandbox.TransEU:       {"--param", "source=transplace"},
		sandbox.TransEULegacy: {"--param", "source=trans_account"},
	} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			s, name := rig.NewScene(t, sandbox.InboxOptions{}), string(kind)
			sim := s.Simulate(name, kind, sandbox.Options{AccessLife: 3 * time.Second, EndOnReuse: true})
			s.Open(rig.Brisk, sim.Section(name))

			printed := s.Keeper(append([]string{"connect", firm, "--provider", name, "--email", user}, flags...)...)
			s.Becomes(firm, connection.Pending)
			consent(s, strings.TrimSpace(printed))
			first := sim.Account(firm)
			s.Refreshed(sim, 3, firm) // Fortis rotates at the third
			tokenWorks(s, sim)

			s.OK(s.Stop())
			s.OK(s.Start())
			s.Refreshed(sim, 2, firm)
			tokenWorks(s, sim)
			mailCount(s, 0)

			sim.Revoke(firm)
			notice := s.Mail(user, 1)
			if !strings.Contains(notice.Subject, "Acme Planning has lost its connection") {
				t.Errorf("the notice's subject is %q", notice.Subject)
			}
			_, err := s.Token(firm)
			if p := api.ProblemIn(err); p.Code != api.NeedsReauth || p.Reason != string(connection.Revoked) || p.ReauthorizeURL == "" {
				t.Errorf("asking for a revoked grant's token gave %+v", p)
			}

			link := notice.Link("/r/")
			scan(s, link)
			s.Becomes(firm, connection.NeedsReauth)
			consent(s, link)
			s.Refreshed(sim, 1, firm)
			tokenWorks(s, sim)

			_, err = sandbox.NewBrowser(nil).Consent(link, firm) // it is spent, which the count of grants shows
			s.OK(err)
			mailCount(s, 1)
			books, last := sim.Books(), sim.Account(firm)
			if last.Grants != 2 || books.Replays != 0 || books.WrongSecrets != 0 || last.Scope != first.Scope || last.Source != first.Source {
				t.Errorf("the provider's books: %+v; the first grant: %+v; the last: %+v", books, first, last)
			}
		})
	}
}

func TestATransactGrantIsRemindedAndRenewedBeforeItLapses(t *testing.T) {
	t.Parallel()
	const stage = time.Hour
	s := rig.NewScene(t, sandbox.InboxOptions{})
	sim := s.Simulate("transact", sandbox.Transact, sandbox.Options{AccessLife: 3 * time.Second, GrantLife: stage + 6*time.Second})
	s.Open(rig.Brisk+"before = ['1h']", sim.Section("transact"))

	// A grant of 90 days, whose last hour begins in a few seconds.
	old := rig.Seeded(sim, "transact", firm)
	old.AuthorizedAt = api.At(old.RefreshExpiresAt.AddDate(0, 0, -90))
	before, err := rig.Call[api.Connection](s.Node, http.MethodPut, rig.Path(firm), old)
	s.OK(err)
	deadline := before.GrantExpiresAt.Time

	reminder := s.Mail(user, 1)
	if left := deadline.Sub(reminder.At); left > stage+3*time.Second || left <= 0 {
		t.Errorf("the reminder came %v before the deadline, want within the last %v", left, stage)
	}
	if !strings.Contains(reminder.Subject, "Transact connection to Acme Planning stops") || !strings.Contains(reminder.Text, "super user") {
		t.Errorf("the reminder reads:\n%s\n%s", reminder.Subject, reminder.Text)
	}
	s.Becomes(firm, connection.Expiring)
	tokenWorks(s, sim)

	scan(s, reminder.Link("/r/"))
	after := consent(s, reminder.Link("/r/"))
	ends := sim.Account(firm).EndsAt
	if !after.GrantExpiresAt.After(deadline) || after.GrantExpiresAt.After(ends) {
		t.Errorf("the grant's end moved from %v to %v; the provider says %v", deadline, after.GrantExpiresAt, ends)
	}
	s.Refreshed(sim, 2, firm)
	tokenWorks(s, sim)
	mailCount(s, 1)
}

// consent follows a link as its user would, after which the connection must be active.
func consent(s *rig.Scene, link string) api.Connection {
	s.T.Helper()
	page, err := sandbox.NewBrowser(nil).Consent(link, firm)
	s.OK(err)
	c, err := s.Connection(firm)
	s.OK(err)
	if page.Status != http.StatusOK || c.Status != connection.Active {
		s.T.Fatalf("the link led to status %d, and the connection is %s:\n%s", page.Status, c.Status, page.Body)
	}
	return c
}

// scan does what a mail scanner does: it opens the link, presses the button, and goes no further.
func scan(s *rig.Scene, link string) {
	s.T.Helper()
	scanner := sandbox.NewBrowser(nil)
	for _, method := range []string{http.MethodHead, http.MethodGet, http.MethodPost} {
		req, err := http.NewRequest(method, link, nil)
		s.OK(err)
		resp, err := scanner.Client.Do(req)
		s.OK(err)
		body, err := io.ReadAll(resp.Body)
		s.OK(errors.Join(err, resp.Body.Close()))
		if atProvider := resp.Request.URL.Host != s.Listen; resp.StatusCode != http.StatusOK || atProvider != (method == http.MethodPost) {
			s.T.Fatalf("the scanner's %s ended at %s with status %d:\n%s", method, resp.Request.URL.Host, resp.StatusCode, body)
		}
	}
}

// tokenWorks polls, because a token of three seconds may lapse on its way to the provider.
func tokenWorks(s *rig.Scene, sim *sandbox.Provider) {
	s.T.Helper()
	s.Until("the provider to accept the token", func() error {
		token, err := s.Token(firm)
		s.OK(rig.Want(api.ProblemIn(err).Code != api.NeedsReauth, "asking for the token: %v", err))
		if err != nil {
			return err
		}
		status, err := sim.Call(token.AccessToken)
		return errors.Join(err, rig.Want(status == http.StatusOK, "it answered %d", status))
	})
}

func mailCount(s *rig.Scene, want int) {
	s.T.Helper()
	s.Drained()
	if all := s.Inbox.Messages(); len(all) != want {
		for _, m := range all {
			s.T.Log(m.To, m.Subject)
		}
		s.T.Fatalf("%d mails in all, want %d", len(all), want)
	}
}
