package notify

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"keeper/internal/base/duration"
	"keeper/internal/rules/connection"
)

var noon = time.Date(2027, time.June, 7, 12, 0, 0, 0, time.UTC)

func overrides(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func load(t *testing.T, dir, zoneName string) *Templates {
	t.Helper()
	zone, err := time.LoadLocation(zoneName)
	if err != nil {
		t.Fatal(err)
	}
	templates, err := LoadTemplates(dir, "Acme", zone)
	if err != nil {
		t.Fatal(err)
	}
	return templates
}

func word(t *testing.T, templates *Templates, items ...Item) Message {
	t.Helper()
	for i := range items {
		items[i].Provider, items[i].Link = "Class", fmt.Sprintf("https://connect.example.com/r/%0100d", i)
	}
	m, err := templates.User("accounts@example.com", "Accounts", items, noon)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func wantInBoth(t *testing.T, m Message, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(m.Text, part) || !strings.Contains(m.HTML, part) {
			t.Errorf("%q is not in both the HTML and\n%s", part, m.Text)
		}
	}
}

func TestEachKindOfMailSaysWhatHappenedAndHasOneButton(t *testing.T) {
	templates, soon := load(t, "", "Europe/London"), noon.Add(14*duration.Day)
	for _, c := range []struct {
		item          Item
		subject, says string
	}{
		{Item{Kind: connection.Invitation}, "Connect your Class account to Acme", "Not connected yet"},
		{Item{Kind: connection.Invitation, Renewal: true}, "Reconnect your Class account to Acme", "the same Class account"},
		{Item{Kind: connection.Reminder, Deadline: soon}, "Your Class connection to Acme stops on 21 June", "Stops on Monday 21 June 2027 at 13:00 BST (in about 14 days)"},
		{Item{Kind: connection.Reminder, Deadline: soon, Idle: true}, "Your Class connection to Acme may stop on 21 June", "has not been working"},
		{Item{Kind: connection.Stopped, Deadline: noon, Reason: connection.Revoked}, "Acme has lost its connection to Class", "on purpose"},
		{Item{Kind: connection.Stopped, Reason: connection.LostReply}, "Acme has lost its connection to Class", "It was nothing you did."},
		{Item{Kind: connection.Stopped, Deadline: noon, Reason: connection.Expired, FollowUp: true}, "Reminder: Acme is still disconnected from Class", "since Monday 7 June 2027"},
	} {
		c.item.Account, c.item.ConsentNote = "Example Advisers Ltd", "A super user must approve."
		m := word(t, templates, c.item)
		if m.Subject != c.subject || m.To != "accounts@example.com" || strings.Count(m.HTML, "<a ") != 1 || strings.Contains(m.Text, "0001") {
			t.Errorf("subject %q, want %q, of\n%s", m.Subject, c.subject, m.Text)
		}
		wantInBoth(t, m, c.says, c.item.Account, c.item.ConsentNote, "forward this email", "https://connect.example.com/r/")
	}
}

func TestADeadlineIsGivenInTheConfiguredZone(t *testing.T) {
	m := word(t, load(t, "", "Asia/Dubai"), Item{Kind: connection.Reminder, Deadline: noon.Add(9 * time.Hour)})
	if !strings.Contains(m.Text, "Tuesday 8 June 2027 at 01:00 UTC+04:00") || !strings.HasSuffix(m.Subject, "8 June") {
		t.Fatalf("%s\n%s", m.Subject, m.Text)
	}
}

func TestSeveralConnectionsShareOneMailWithTheMostUrgentFirst(t *testing.T) {
	m := word(t, load(t, "", "UTC"),
		Item{Kind: connection.Invitation, Account: "Fund D"},
		Item{Kind: connection.Reminder, Account: "Fund C", Deadline: noon.Add(7 * duration.Day)},
		Item{Kind: connection.Stopped, Account: "Fund A", Deadline: noon},
		Item{Kind: connection.Reminder, Account: "Fund B", Deadline: noon.Add(duration.Day)})
	for _, body := range []string{m.Text, m.HTML} {
		at := func(fund string) int { return strings.Index(body, "Fund "+fund) }
		if !slices.IsSorted([]int{0, at("A"), at("B"), at("C"), at("D")}) {
			t.Errorf("out of order:\n%s", body)
		}
	}
	if m.Subject != "Acme: 4 connections need your attention, and 1 has stopped" || strings.Count(m.HTML, "<a ") != 4 {
		t.Errorf("%s\n%s", m.Subject, m.HTML)
	}
}

func TestTheLongestMailIsBelowTheSizeAtWhichGmailHidesTheRest(t *testing.T) {
	templates := load(t, "", "UTC")
	item := Item{Kind: connection.Stopped, Reason: connection.Revoked, Deadline: noon, Account: strings.Repeat("a", 60), ConsentNote: strings.Repeat("a", 200)}
	items := slices.Repeat([]Item{item}, MaxItems)
	if m := word(t, templates, items...); len(m.HTML) > 100_000 {
		t.Errorf("%d bytes", len(m.HTML))
	}
	_, err := templates.User("accounts@example.com", "", append(items, items[0]), noon)
	wantError(t, err, "1 to 50")
}

func TestAnAccountsNameStaysText(t *testing.T) {
	m := word(t, load(t, "", "UTC"), Item{Kind: connection.Invitation, Account: "<b>A & B</b>\n\n{{.App}}\u202e"})
	if !strings.Contains(m.HTML, "&lt;b&gt;A &amp; B&lt;/b&gt; {{.App}}<") || !strings.Contains(m.Text, "<b>A & B</b> {{.App}}\n") {
		t.Fatalf("%s\n%s", m.Text, m.HTML)
	}
}

func TestAnAlertKeepsItsParagraphsAndLists(t *testing.T) {
	const text = "Not yet renewed:\n- a <1>\n- b\n\nOne\nTwo `\n\nRun `keeper status`."
	m, err := load(t, "", "UTC").Alert("ops@example.com", "Weekly digest", text)
	if err != nil || m.Subject != "[Acme] Weekly digest" || m.To != "ops@example.com" || !strings.HasPrefix(m.Text, text) {
		t.Fatalf("%+v, %v", m, err)
	}
	for _, want := range []string{">Not yet renewed:</p>", ">a &lt;1&gt;</li>", ">b</li></ul>", ">One<br>Two `</p>", ">keeper status</code>.</p>"} {
		if !strings.Contains(m.HTML, want) {
			t.Errorf("no %s in\n%s", want, m.HTML)
		}
	}
}

func TestAnOverrideChangesOnlyWhatItDefines(t *testing.T) {
	m := word(t, load(t, overrides(t, map[string]string{
		"words.txt":   "\uFEFF{{define \"button\"}}\r\nZugang für {{.Provider}}\r\n{{end}}\r\n",
		"layout.html": "<main>{{.Content}}</main>",
		".DS_Store":   "",
	}), "UTC"), Item{Kind: connection.Invitation})
	wantInBoth(t, m, "Zugang für Class", "Not connected yet")
	if !strings.HasPrefix(m.HTML, "<main><h1") {
		t.Error(m.HTML)
	}
}

func TestABadOverrideIsRefusedAtLoadByName(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"reminder.html", "", "not a template's name"},
		{"user.txt", "\n{{if}}", "user.txt:2"},
		{"user.txt", "{{range .Items}}{{.Link}}{{if .Idle}}{{.Nope}}{{end}}{{end}}", "Nope"},
		{"user.html", "{{.First.Link}}", "leaves out the {{.Link}}"},
		{"layout.html", "<p>Hello</p>", "leaves out {{.Content}}"},
		{"alert.txt", "{{.Nope}}", "Nope"},
		{"words.txt", `{{define "buton"}}Go{{end}}`, `no phrase called "buton"`},
		{"words.txt", "\n\xfc", "line 2 is not UTF-8"},
	} {
		_, err := LoadTemplates(overrides(t, map[string]string{c.name: c.text}), "Acme", nil)
		wantError(t, err, c.name, c.want)
	}
}

func TestAnOverrideThatFailsWhenSendingGivesWayToTheBuiltInMail(t *testing.T) {
	templates := load(t, overrides(t, map[string]string{"words.txt": `{{define "title"}}{{with .Account}}{{slice . 0 7}}…{{end}}{{end}}`}), "UTC")
	wantInBoth(t, word(t, templates, Item{Kind: connection.Invitation, Account: "Example Advisers Ltd"}), "Example…")
	wantInBoth(t, word(t, templates, Item{Kind: connection.Invitation, Account: "AB"}), "Class: AB")
}
