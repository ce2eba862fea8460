package sandbox

import (
	"slices"
	"strings"
	"time"
)

// Ending is why a grant died.
type Ending string

// The ways in which a grant dies.
const (
	RevokedByUser   Ending = "revoked by the user"
	RevokedByClient Ending = "revoked by the client"
	LapsedIdle      Ending = "unused for too long"
	Expired         Ending = "reached the end of its life"
	EndedOnReuse    Ending = "a spent refresh token was presented"
	Superseded      Ending = "its account consented again"
)

const maxSuggestedAccounts = 20

type account struct {
	name               string
	grants             []*grant // oldest first; but at Shopify, a new consent leaves the earlier ones alive
	refreshes, replays int
	source             string
}

type grant struct {
	account   *account
	scope     string
	number    uint32
	serial    uint32 // of the current refresh token
	floor     uint32 // tokens with a lower serial are void (Fractal ID, HMRC)
	refreshes uint32
	offline   bool // it has a refresh token

	createdAt, usedAt, rotatedAt time.Time
	cutAt                        time.Time
	cutBy                        Ending
}

// issue is what a new pair of tokens is made from: a copy, for use without the lock.
type issue struct {
	grant, serial             uint32
	account, scope            string
	at, accessEnd, refreshEnd time.Time
	refresh                   bool   // it answers a refresh
	newRefreshToken           bool   // it includes a refresh token
	presented, state          string // from the request
}

// Tokens is a seeded grant, in the terms of an import.
type Tokens struct {
	AccessToken, RefreshToken string
	Scopes                    []string
	AuthorizedAt              time.Time
	AccessExpiresAt           time.Time
	RefreshExpiresAt          time.Time // zero if the provider sets no limit
}

// Seed gives the account a new grant without a consent. It counts as no request.
func (p *Provider) Seed(account string) Tokens {
	asked := slices.Clone(p.opts.Scopes)
	if s := p.dialect.offlineScope; s != "" && !slices.Contains(asked, s) {
		asked = append(asked, s)
	}
	p.mu.Lock()
	i := p.newGrant(account, asked, "", time.Now())
	p.mu.Unlock()
	access, refresh := p.tokens(i)
	return Tokens{
		AccessToken: access, RefreshToken: refresh, Scopes: strings.Fields(i.scope),
		AuthorizedAt: i.at, AccessExpiresAt: i.accessEnd, RefreshExpiresAt: i.refreshEnd,
	}
}

// Revoke ends all of the account's grants, as its user would at the provider, and their access
// tokens with them. It reports whether any was alive.
func (p *Provider) Revoke(account string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	now, ended := time.Now(), false
	if a := p.accounts[account]; a != nil {
		for _, g := range a.grants {
			ended = p.cut(g, RevokedByUser, now) || ended
		}
	}
	return ended
}

// AccessValid reports whether the API would accept the token now. It does not count as a use.
func (p *Provider) AccessValid(token string) bool {
	t := p.mint.open(token, true)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.accessValid(t, time.Now())
}

// RefreshValid reports whether a refresh with the token would succeed now. It spends nothing.
func (p *Provider) RefreshValid(token string) bool {
	t := p.mint.open(token, false)
	if t == nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	g, now := p.grants[t.grant], time.Now()
	return p.alive(g, now) && p.usable(g, t.serial, now)
}

func (p *Provider) tokens(i issue) (access, refresh string) {
	access = p.mint.accessToken(i)
	if i.newRefreshToken {
		refresh = p.mint.refreshToken(i)
	}
	p.record(access)
	p.record(refresh)
	return access, refresh
}

// The methods below need p.mu.

func (p *Provider) newGrant(name string, asked []string, source string, now time.Time) issue {
	a := p.accounts[name]
	if a == nil {
		a = &account{name: name}
		p.accounts[name] = a
		if len(p.suggested) < maxSuggestedAccounts {
			p.suggested = append(p.suggested, name)
		}
	}
	if p.dialect.granted != nil {
		asked = p.dialect.granted(asked, name)
	}
	g := &grant{
		account: a, scope: strings.Join(asked, " "), number: uint32(len(p.grants)), createdAt: now, usedAt: now,
		offline: p.dialect.offlineScope == "" || slices.Contains(asked, p.dialect.offlineScope),
	}
	p.grants, a.grants, a.source = append(p.grants, g), append(a.grants, g), source
	return p.issueFor(g, g.offline && p.dialect.tradePaths == nil, now)
}

func (p *Provider) issueFor(g *grant, newRefreshToken bool, now time.Time) issue {
	end, _ := p.deadline(g)
	return issue{
		grant: g.number, serial: g.serial, account: g.account.name, scope: g.scope,
		at: now, accessEnd: now.Add(p.opts.AccessLife), refreshEnd: end, newRefreshToken: newRefreshToken,
	}
}

// deadline is when and why the grant died, or will if it is left alone; zero for never.
func (p *Provider) deadline(g *grant) (end time.Time, why Ending) {
	if !g.offline {
		end, why = g.createdAt.Add(p.opts.AccessLife), Expired
	} else if p.opts.GrantLife > 0 {
		end, why = g.createdAt.Add(p.opts.GrantLife), Expired
	} else if months := p.dialect.grantMonths; months > 0 {
		end, why = g.createdAt.AddDate(0, months, 0), Expired
	}
	if idle := g.usedAt.Add(p.opts.IdleLife); g.offline && p.opts.IdleLife > 0 && (why == "" || idle.Before(end)) {
		end, why = idle, LapsedIdle
	}
	if g.cutBy != "" && (why == "" || g.cutAt.Before(end)) {
		end, why = g.cutAt, g.cutBy
	}
	return end, why
}

func (p *Provider) alive(g *grant, now time.Time) bool {
	end, why := p.deadline(g)
	return g.cutBy == "" && (why == "" || now.Before(end))
}

// cut voids all of a grant's tokens, and reports whether it was alive.
func (p *Provider) cut(g *grant, why Ending, now time.Time) bool {
	wasAlive := p.alive(g, now)
	if g.cutBy == "" {
		g.cutAt, g.cutBy = now, why
	}
	return wasAlive
}

// accessValid lets an access token outlive a grant that merely lapsed, as its expires_in promised.
func (p *Provider) accessValid(t *ticket, now time.Time) bool {
	return t != nil && now.Before(t.end) && p.grants[t.grant].cutBy == "" && t.serial >= p.grants[t.grant].floor
}

// usable reports whether a live grant's refresh token of this serial still works.
func (p *Provider) usable(g *grant, serial uint32, now time.Time) bool {
	return serial == g.serial ||
		p.dialect.keepsOldPair && serial >= g.floor ||
		serial+1 == g.serial && now.Sub(g.rotatedAt) < p.opts.ReuseWindow
}

func (p *Provider) countRefresh(g *grant) {
	p.books.Refreshes++
	g.account.refreshes++
	g.refreshes++
}

// spend refreshes a grant with the token of the given serial.
func (p *Provider) spend(g *grant, serial uint32, now time.Time) (issue, *refusal) {
	spent := serial != g.serial
	if spent {
		p.books.Replays++
		g.account.replays++
	}
	if !p.usable(g, serial, now) {
		p.books.RefusedReplays++
		if p.opts.EndOnReuse {
			p.cut(g, EndedOnReuse, now)
		}
		return issue{}, invalidGrant("The refresh token has been used already.")
	}
	if !p.alive(g, now) {
		return issue{}, invalidGrant("The refresh token has expired or was revoked.")
	}
	p.countRefresh(g)
	g.usedAt = now
	rotate := p.opts.Rotation == RotateAlways || p.opts.Rotation == RotateSometimes && g.refreshes%3 == 0
	if rotate && (!spent || p.dialect.keepsOldPair) {
		g.serial++
		g.rotatedAt = now
	}
	i := p.issueFor(g, serial != g.serial, now)
	i.refresh = true
	return i, nil
}
