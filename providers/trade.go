package providers

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"keeper/internal/rules/connection"
)

// Some providers give no refresh token, and take the access token in trade for the next. No trade spends its token,
// so each request here can be repeated, and one refresh may make several.

// longLived is what the settings' trades end in.
func longLived(s Settings) connection.Trade {
	switch {
	case valueOf(s.RenewalTrade.URL) != "":
		return connection.Renewable
	case valueOf(s.FirstTrade.URL) != "":
		return connection.Final
	}
	return connection.NotTraded
}

// forTrade marks a sign-in's token as one that is traded, where it is. The first trade is left to a refresh,
// so that the token is stored before anything more can fail.
func (p *Provider) forTrade(t connection.Tokens) connection.Tokens {
	if p.lifetimes.LongLived == connection.NotTraded || t.RefreshToken != "" {
		return t
	}
	t.RefreshToken, t.Trade = t.AccessToken, p.lifetimes.LongLived
	t.AccessLife = cmp.Or(t.AccessLife, p.lifetimes.Short)
	if valueOf(p.settings.FirstTrade.URL) != "" && t.AccessLife > 0 && t.AccessLife <= connection.MaxShortLife {
		t.Trade = connection.ShortLived
	}
	return t
}

// tradesFor lists the trades that a grant's token may be good for now, the likeliest first.
func (p *Provider) tradesFor(g connection.Grant, now time.Time) (trades []Trade) {
	first := p.settings.FirstTrade
	renewal := p.settings.RenewalTrade
	wait := p.lifetimes.MinAge + p.lifetimes.MinAge/100 // the provider's count began a little later
	switch ending := !g.AccessExpiresAt.IsZero() && g.AccessExpiresAt.Sub(now) < wait; {
	case g.Trade == connection.ShortLived:
		trades = []Trade{first}
	case g.Trade == connection.Unsorted:
		trades = []Trade{renewal, first}
	case ending || now.Sub(g.TradedAt).Abs() >= wait:
		trades = []Trade{renewal}
	}
	return slices.DeleteFunc(trades, func(t Trade) bool { return valueOf(t.URL) == "" })
}

// refreshByTrade trades a token if it can, and otherwise checks it. Only the check can find the grant dead:
// a token that cannot be traded may still have weeks of use in it.
func (p *Provider) refreshByTrade(ctx context.Context, at *endpoints, g connection.Grant) (connection.Tokens, error) {
	var refused *connection.Failure
	for _, how := range p.tradesFor(g, time.Now()) {
		tokens, f := p.trade(ctx, at, how, g)
		if f == nil {
			return tokens, nil
		} else if !f.RefusesGrant() {
			return connection.Tokens{}, nothingAtStake(f)
		}
		refused = cmp.Or(refused, f)
	}
	tokens, f := p.checkToken(ctx, at, g)
	switch {
	case f != nil:
		return connection.Tokens{}, nothingAtStake(f)
	case refused != nil && g.Trade != connection.Unsorted: // which is then long-lived, and too young
		return connection.Tokens{}, &connection.Failure{Class: connection.ByTime, Status: refused.Status, Code: refused.Code,
			Message: "the token still works, but was not taken in trade: " + refused.Message}
	}
	return tokens, nil
}

// nothingAtStake is the failure of a request that can have cost no token, whatever became of it.
func nothingAtStake(f *connection.Failure) *connection.Failure {
	f.Unanswered = false
	f.Broken = false
	f.Rotated = ""
	return f
}

// trade counts as anonymous even where it carries the secret. A complaint about that must not halt the provider,
// whose other trades need none, and their working must not put it down to the user.
func (p *Provider) trade(ctx context.Context, at *endpoints, how Trade, g connection.Grant) (connection.Tokens, *connection.Failure) {
	c := call{
		on: onRefresh, method: cmp.Or(how.Method, http.MethodGet), url: *how.URL, format: formatQuery,
		auth: authAnonymous, values: url.Values{}, bearer: g.RefreshToken, repeatable: true,
	}
	if c.method == http.MethodPost {
		c.format = p.settings.RequestFormat
	}
	setParams(c.values, how.Params, []string{
		tradedToken, g.RefreshToken.Reveal(),
		"{client_id}", p.settings.ClientID,
		tradedSecret, p.secret.Reveal(),
	})
	a, failure := p.send(ctx, at, &c)
	if failure != nil {
		return connection.Tokens{}, failure
	}
	t, err := p.readTokens(&c, a, sources{extra: g.Extra})
	if failure, ok := errors.AsType[*connection.Failure](err); ok {
		return t, failure
	}
	t.RefreshToken, t.Trade = t.AccessToken, p.lifetimes.LongLived
	return t, nil
}

// checkToken asks the user endpoint whether a token still works, and returns it as it is.
func (p *Provider) checkToken(ctx context.Context, at *endpoints, g connection.Grant) (connection.Tokens, *connection.Failure) {
	if p.lifetimes.LongLived == connection.NotTraded {
		return connection.Tokens{}, &connection.Failure{Class: connection.ByTime, Barred: true,
			Message: "nothing was sent: this grant is renewed by trading its token, and " + p.name + " has no first_trade or renewal_trade"}
	}
	c := call{on: onRefresh, method: http.MethodGet, url: at.userinfo, auth: authBearer, bearer: g.RefreshToken, repeatable: true}
	a, failure := p.send(ctx, at, &c)
	if failure != nil {
		return connection.Tokens{}, failure
	}
	user, _ := readDocument(a.body, a.cut)
	account := p.account(&sources{user: user, access: g.RefreshToken})
	if !a.ok() || account.ID == "" {
		return connection.Tokens{}, p.refusal(&c, a, user)
	}
	return connection.Tokens{
		AccessToken: g.RefreshToken, RefreshToken: g.RefreshToken, Account: account, Trade: p.lifetimes.LongLived, Checked: true,
	}, nil
}

// The placeholders of a trade's params that stand for secrets.
const (
	tradedToken  = "{access_token}"
	tradedSecret = "{client_secret}"
)

func (t Trade) sends(placeholder string) bool {
	for _, value := range t.Params {
		if strings.Contains(value, placeholder) {
			return true
		}
	}
	return false
}

func checkTrades(s Settings, o Options, r *report) {
	trades := map[string]Trade{"first_trade": s.FirstTrade, "renewal_trade": s.RenewalTrade}
	for _, key := range sortedKeys(trades) {
		t := trades[key]
		r.oneOf(key+".method", t.Method, http.MethodGet, http.MethodPost)
		switch {
		case r.has(key + ".url"):
		case t.URL == nil && (len(t.Params) > 0 || t.Method != ""):
			r.fail(key+".url", "missing; give the URL at which the token is traded")
		case valueOf(t.URL) == "":
		case !t.sends(tradedToken):
			r.fail(key+".params", `none of them sends the token; add one such as access_token = "%s"`, tradedToken)
		case t.sends(tradedSecret) && (o.ClientSecret == "" || valueOf(s.OneStrike)):
			r.fail(key+".params", "%s needs a client_secret, and cannot be sent with one_strike", tradedSecret)
		}
	}
	switch {
	case longLived(s) == connection.NotTraded:
	case valueOf(s.UserinfoURL) == "":
		r.fail("userinfo_url", "missing; between trades, keeper asks there whether a token still works")
	case !slices.ContainsFunc(s.AccountID, func(reference string) bool { return strings.HasPrefix(reference, "user.") }):
		r.fail("account_id", `name a field of the user endpoint, such as "user.id"; keeper tells by it that a traded token still works`)
	}
}
