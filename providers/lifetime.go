package providers

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"

	"keeper/internal/base/duration"
	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// momentsFrom is the number from which a lifetime field holds a Unix time: 25 years as a lifetime, 1995 as a date.
const momentsFrom = 25 * 365 * 24 * 60 * 60

// readLives fills in the lifetimes that the reply states, and says where each came from.
func (p *Provider) readLives(t *connection.Tokens, fields document, a *answer, from *sources) connection.Reading {
	s := &p.settings
	expected := p.lifetimes
	r := lifeReader{fields: fields, answer: a}
	labelled := func(name string) bool {
		return slices.Contains(s.IdleLifeFields, name) || slices.Contains(s.GrantLifeFields, name)
	}
	l := connection.Reading{
		Access:  r.access(s.AccessLifeFields, expected.Access),
		Idle:    r.first(s.IdleLifeFields, expected.Idle),
		Grant:   r.first(s.GrantLifeFields, expected.Grant),
		Refresh: r.first(slices.DeleteFunc(slices.Clone(s.RefreshLifeFields), labelled), cmp.Or(expected.Idle, expected.Grant)),
	}
	if valueOf(s.TrustClaims) && l.Access.Life == 0 {
		l.Access = connection.Statement{Life: r.until(moment(from.find("access_token.exp"))), Field: "the access token's exp claim"}
	}
	if l.Grant.Life == 0 {
		l.Grant = connection.Statement{Life: r.until(p.grantExpiryIn(t.RefreshToken)), Field: "the refresh token's exp claim"}
	}
	t.AccessLife = l.Access.Life
	t.IdleLife = l.Idle.Life
	t.GrantLife = l.Grant.Life
	t.RefreshLife = l.Refresh.Life
	return l
}

// lifeReader reads the lifetime fields of one reply.
type lifeReader struct {
	fields document
	answer *answer
}

// first is the first of the named fields that states a lifetime, or else the first that states a moment to come.
// Each is told by its value. expected is the configured lifetime, or zero.
func (r lifeReader) first(names []string, expected time.Duration) connection.Statement {
	var relative, stamped connection.Statement
	for _, name := range names {
		text := r.fields.text(name)
		if text == "" {
			continue
		}
		n, err := strconv.ParseFloat(text, 64)
		switch _, isDate := date(text); {
		case isMillisecondsOf(n, expected):
			relative = cmp.Or(relative, connection.Statement{Life: time.Duration(n/1000) * time.Second, Field: name})
		case isDate, err == nil && n >= momentsFrom && n != math.MaxInt32: // which stands for "never"
			if life := r.until(moment(text)); life > 0 {
				stamped = cmp.Or(stamped, connection.Statement{Life: life, Field: name})
			}
		case seconds(text) > 0:
			relative = cmp.Or(relative, connection.Statement{Life: seconds(text), Field: name})
		}
	}
	if relative.Life == 0 || isMillisecondsOf(relative.Life.Seconds(), stamped.Life) {
		return stamped
	}
	return relative
}

// access is first for an access token, where a life that is taken for too long has a dead token served.
func (r lifeReader) access(names []string, expected time.Duration) connection.Statement {
	said := r.first(names, expected)
	if roundInMilliseconds(said.Life, expected) {
		said.Life /= 1000
	}
	return said
}

// until counts by the provider's clock. It is zero for a deadline that is unknown or has passed.
func (r lifeReader) until(deadline time.Time) time.Duration {
	if deadline.IsZero() {
		return 0
	}
	now := moment(r.fields.text("created_at"))
	if r.answer.header.Get("Date") != "" || now.IsZero() {
		now = r.answer.now()
	}
	return min(max(deadline.Sub(now).Truncate(time.Second), 0), duration.Max)
}

// isMillisecondsOf reports whether n is a known lifetime in milliseconds, give or take the time that a reply takes.
func isMillisecondsOf(n float64, life time.Duration) bool {
	const slack = 5 * time.Second
	return life >= time.Minute && math.Abs(n-float64(life.Milliseconds())) <= float64(slack.Milliseconds())
}

// roundInMilliseconds reports whether an access token's life is far longer than expected, and is a round figure only
// as milliseconds: 7200000 is two hours, or 83.3 days. A wrong guess costs an early refresh.
func roundInMilliseconds(life, expected time.Duration) bool {
	return life > 50*expected && (life/1000)%time.Minute == 0 && life%duration.Day != 0
}

// grantExpiryIn reads a refresh token's own expiry, which is the grant's only if no refresh replaces the token.
func (p *Provider) grantExpiryIn(refresh secret.Value) time.Time {
	if !valueOf(p.settings.TrustClaims) || !p.lifetimes.NeverRotates {
		return time.Time{}
	}
	return expiryOf(refresh)
}

func expiryOf(token secret.Value) time.Time { return moment(claims(token.Reveal()).text("exp")) }

// seconds reads a lifetime, clamped to duration.Max. What is not a positive number is zero: unknown.
func seconds(text string) time.Duration {
	if text == "" {
		return 0
	}
	n, _ := strconv.ParseFloat(text, 64)
	if n <= 0 || math.IsNaN(n) {
		return 0
	}
	return max(time.Second, time.Duration(min(n, duration.Max.Seconds()))*time.Second)
}

// moment reads a date, or Unix seconds or milliseconds. Anything else is the zero time.
func moment(text string) time.Time {
	const millisecondsFrom, year9999 = 1e11, 253402300799
	if n, err := strconv.ParseFloat(text, 64); err == nil && n >= 1 {
		if n >= millisecondsFrom {
			n /= 1000
		}
		return time.Unix(int64(min(n, year9999)), 0).UTC()
	}
	t, _ := date(text)
	return t
}

// dateLayouts are RFC 3339 and its looser spellings, and HTTP's. One with no zone is UTC.
var dateLayouts = []string{
	time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z0700", "2006-01-02 15:04:05 Z0700",
	"2006-01-02 15:04:05 UTC", "2006-01-02T15:04:05", time.DateTime, time.DateOnly, "Mon, 02 Jan 2006 15:04:05 GMT",
}

func date(text string) (t time.Time, ok bool) {
	if len(text) < len(time.DateOnly) {
		return t, false
	}
	for _, layout := range dateLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC(), true
		}
	}
	return t, false
}
