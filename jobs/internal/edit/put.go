package edit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/notify"
	"keeper/providers"
)

// Put creates or edits a connection. It gives ErrLiveToken, and changes nothing, for a token
// that would displace a live one without replace.
func (e *Editor) Put(ctx context.Context, id string, f connection.Fields, replace bool) (*connection.Connection, connection.Outcome, error) {
	if err := connection.CheckID(id); err != nil {
		return nil, "", problem.Invalid("%v", err)
	}
	var outcome connection.Outcome
	var c *connection.Connection
	row := Row{id, f}
	err := e.withOwners(ctx, []Row{row}, func(o owners) (err error) {
		c, err = e.records.Update(ctx, id, func(ch *records.Change) (err error) {
			if outcome, err = e.putFor(access.FromContext(ctx), ch, row, o, replace); outcome == connection.Kept {
				return ErrLiveToken
			}
			return err
		})
		return err
	})
	if err == nil && f.HasTokens() && outcome != connection.Updated {
		e.log.Info("tokens handed in", "connection", id, "provider", c.Provider)
	}
	return c, outcome, err
}

// Row is one connection of an import.
type Row struct {
	ID string
	connection.Fields
}

// RowResult is what an import did with a row, or would do.
type RowResult struct {
	Outcome         connection.Outcome
	Problem         string // why the row is bad, if it is
	UnknownDeadline bool   // it has a grant that may end, and nothing says when
}

// MaxImport is how many rows one Import takes.
const MaxImport = 1000

// Import stores all the rows in one commit, or none of them if any is bad or dryRun is set.
func (e *Editor) Import(ctx context.Context, rows []Row, replace, dryRun bool) ([]RowResult, error) {
	if len(rows) > MaxImport {
		return nil, problem.Invalid("send at most %d rows at a time", MaxImport)
	}
	results := make([]RowResult, len(rows))
	var ids []string
	var index []int // of each id in rows
	seen := map[string]bool{}
	for i, row := range rows {
		if err := connection.CheckID(row.ID); err != nil {
			results[i].Problem = err.Error()
		} else if seen[row.ID] {
			results[i].Problem = "an earlier row has the same id"
		} else {
			seen[row.ID], ids, index = true, append(ids, row.ID), append(index, i)
		}
	}
	errBadRow := errors.New("bad row")
	pass := func(o owners, write bool) error {
		return e.records.UpdateMany(ctx, ids, func(i int, ch *records.Change) error {
			results[index[i]] = e.importRow(access.FromContext(ctx), ch, rows[index[i]], o, replace)
			if write && results[index[i]].Problem != "" {
				return errBadRow
			}
			return records.Changed(write)
		})
	}
	return results, e.withOwners(ctx, rows, func(o owners) error {
		if !dryRun && len(ids) == len(rows) {
			if err := pass(o, true); !errors.Is(err, errBadRow) {
				return err
			}
		}
		return pass(o, false)
	})
}

func (e *Editor) importRow(key *access.Key, ch *records.Change, row Row, o owners, replace bool) RowResult {
	if c := ch.Connection; c != nil && c.Stranger(row.Fields, replace) {
		return RowResult{Problem: "a live connection of that id belongs to another account and address; give the row another id, or ask to replace it"}
	}
	var listed connection.Listed
	if ch.Connection != nil {
		listed = ch.Connection.Reach.Listed
	}
	row.Fields, listed = listed.News(row.Fields)
	outcome, err := e.putFor(key, ch, row, o, replace)
	if err != nil {
		return RowResult{Problem: err.Error()}
	}
	c, p := ch.Connection, ch.Policy
	c.Reach.Listed = listed
	// Where the only clock is idle, keeper moves it, and the first refresh shows where it stands.
	known := !c.Grant.ExpiresAt.IsZero() || p.Grant > 0 && !c.Grant.AuthorizedAt.IsZero() || p.Idle > 0 && p.Grant == 0
	return RowResult{Outcome: outcome, UnknownDeadline: c.Authorized() && !known}
}

// put checks the fields against the configuration, and applies them.
func (e *Editor) put(ch *records.Change, row Row, o owners, replace bool) (connection.Outcome, error) {
	if ch.Unreadable && !replace {
		return "", problem.Invalid("the stored connection is unreadable; ask to replace it, or remove it first")
	}
	if ch.Connection == nil {
		ch.Connection = &connection.Connection{ID: row.ID}
	}
	c, s, f := ch.Connection, e.settings.Load(), row.Fields
	f.Provider = asConfigured(f.Provider, s.Providers)
	p, err := s.Provider(cmp.Or(f.Provider, c.Provider))
	if err != nil {
		return "", err
	}
	f = f.AsTraded(s.Setups[p.Name()].Policy)
	if err := checkFields(p, &f); err != nil {
		return "", problem.Invalid("%v", err)
	}
	var claimed connection.Account
	if f.HasTokens() {
		claimed = inspect(p, &f)
	}
	ch.Policy = s.Setups[p.Name()].Policy
	business, params := p.ExpectedAccount(c.Params), c.Params
	outcome, err := c.Apply(ch.Policy, f, replace, records.NewGeneration(), ch.Now)
	if err != nil {
		return "", problem.Invalid("%v", err)
	}
	if err := o.check(row, outcome); err != nil {
		return "", err
	}
	if outcome == connection.Created || outcome == connection.Replaced {
		c.Learn(claimed)
	}
	if f.Params != nil || !c.Authorized() {
		if err := p.CheckParams(c.Params); err != nil {
			return "", problem.Invalid("%v", err)
		}
	}
	if err := settleAddress(p, ch, f, params, outcome); err != nil {
		return "", problem.Invalid("%v", err)
	}
	// No consent could then satisfy both the params and the account on file.
	if want := p.ExpectedAccount(c.Params); want != "" && want != business && outcome != connection.Created &&
		c.Account.ID != "" && !strings.EqualFold(want, c.Account.ID) {
		return "", problem.Invalid("the params name another account than the one connected; make a second connection for it, or set account too")
	}
	return outcome, nil
}

// settleAddress sees that a new grant has somewhere to go, and that an old one goes nowhere else.
func settleAddress(p *providers.Provider, ch *records.Change, f connection.Fields, before map[string]string, outcome connection.Outcome) error {
	c := ch.Connection
	// An account that is named after the address follows it, or no sign-in there would be accepted.
	if was := p.AccountAt(before).ID; was != "" && was == c.Account.ID && p.OtherAddress(before, c.Params) != "" {
		c.Learn(p.AccountAt(c.Params))
	}
	if outcome == connection.Created || outcome == connection.Replaced {
		return checkFit(p, c)
	}
	if param := p.OtherAddress(before, c.Params); param != "" {
		return c.Readdress(param, f, ch.Now)
	}
	if c.Trouble.Barred && f.Params != nil {
		c.Retry(ch.Now)
	}
	return nil
}

// checkFit says why a connection cannot be kept alive in a section.
func checkFit(p *providers.Provider, c *connection.Connection) error {
	if c.ClientCredentials() {
		return cmp.Or(p.CheckClientCredentials(), p.CheckParams(c.Params))
	}
	return p.CheckSignIn(c.Params)
}

// asConfigured is the name of the one section that differs from name only in case, or else name itself.
func asConfigured(name string, sections map[string]*providers.Provider) string {
	var alike []string
	for section := range sections {
		if strings.EqualFold(section, name) {
			alike = append(alike, section)
		}
	}
	if len(alike) == 1 {
		return alike[0]
	}
	return name
}

func checkFields(p *providers.Provider, f *connection.Fields) error {
	if f.Email != "" {
		if err := notify.CheckAddress(f.Email); err != nil {
			return fmt.Errorf("email: %w", err)
		}
	}
	if f.RefreshToken == "" && f.AccessToken != "" && !f.RefreshExpiresAt.IsZero() {
		return fmt.Errorf("refresh_expires_at is given but refresh_token is not; give the token that %s issued", p.Title())
	}
	return cmp.Or(f.Check(), cleanProfile(f))
}

// inspect fills the gaps in an import from what its tokens say of themselves, and returns their account.
func inspect(p *providers.Provider, f *connection.Fields) connection.Account {
	account, accessExpiry, grantExpiry := p.Inspect(f.AccessToken, f.RefreshToken)
	f.AccessExpiresAt = cmp.Or(f.AccessExpiresAt, accessExpiry)
	if f.RefreshExpiresAt.IsZero() {
		f.GrantExpiresAt = cmp.Or(f.GrantExpiresAt, grantExpiry)
	}
	return account
}
