package providers

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"keeper/internal/connection"
)

// What an ErrorRule can mean.
const (
	deadGrant = "dead_grant"
	badClient = "bad_client"
	slowDown  = "slow_down" // the provider asks keeper to wait
	tooSoon   = "too_soon"  // this one token was refreshed too early or too often
	temporary = "temporary"
)

const (
	defaultRest = 30 * time.Second
	maxRest     = time.Hour
)

// gatewayStatuses come from a proxy that passed the request on and heard nothing useful back.
var gatewayStatuses = []int{http.StatusBadGateway, http.StatusGatewayTimeout, 520, 524}

// complaint is what a refusal says for itself.
type complaint struct {
	codes []string // most telling first
	text  string
}

func readComplaint(a *answer, d document) complaint {
	var c complaint
	for _, path := range []string{"error", "error.code", "error.type", "error_code", "errorCode", "code", "status"} {
		// A success may have a code or a status too; and a number there is only the HTTP status again.
		code, _, _ := strings.Cut(d.text(path), ": ") // some put a description after it
		if _, err := strconv.Atoi(code); code != "" && err != nil && (!a.ok() || strings.HasPrefix(path, "error")) {
			c.codes = append(c.codes, code)
		}
	}
	c.text = d.text("error_description", "error.message", "error_message", "message", "reason", "detail", "title")
	if plain := bytes.TrimSpace(a.body); len(d) == 0 && !a.ok() && len(plain) <= maxQuoted && !bytes.ContainsAny(plain, "<{") {
		c.text = string(plain)
	}
	return c
}

// plainCode lets "Invalid Grant" match invalid_grant.
func plainCode(code string) string {
	return strings.ReplaceAll(strings.ReplaceAll(strings.ToLower(code), " ", "_"), "-", "_")
}

func (r ErrorRule) matches(on occasion, status int, c complaint) bool {
	// A server in trouble says all sorts of things. It blames nobody unless the rule names its status.
	troubled := status >= 500 || status == http.StatusTooManyRequests || status/100 == 3
	switch {
	case r.On != "" && r.On != string(on), r.Status != 0 && r.Status != status:
		return false
	case r.Status == 0 && troubled && (r.Means == deadGrant || r.Means == badClient):
		return false
	case r.Code != "" && !slices.ContainsFunc(c.codes, func(code string) bool { return plainCode(code) == plainCode(r.Code) }):
		return false
	}
	return strings.Contains(strings.ToLower(c.text), strings.ToLower(r.Text))
}

// meaning is the first matching rule, or else what the status alone implies.
func (p *Provider) meaning(c *call, a *answer, said complaint) ErrorRule {
	var rule ErrorRule
	status := a.status
	if i := slices.IndexFunc(p.settings.Errors, func(r ErrorRule) bool { return r.matches(c.on, status, said) }); i >= 0 {
		rule = p.settings.Errors[i]
	}
	sentCredentials := c.auth != authBearer && c.auth != authAnonymous
	switch {
	case rule.Means == "" && status == http.StatusTooManyRequests:
		rule.Means = slowDown
	case rule.Means == badClient && !sentCredentials, rule.Means == deadGrant && c.on == onLookup:
		rule.Means = temporary
	case rule.Means == deadGrant && rule.Text == "" && c.auth == authJWT && blamesAssertion(said.text, time.Until(a.now())):
		rule.Means = badClient
		if c.on == onSignIn { // a forged code must not halt the provider
			rule.Means = temporary
		}
	case p.OneStrike() && sentCredentials && status == http.StatusUnauthorized && rule.Means != deadGrant:
		rule.Means = badClient // trying again could void the next secret too
	}
	return rule
}

// refusal says who can fix an answer that did not give what was asked.
func (p *Provider) refusal(c *call, a *answer, d document) *connection.Failure {
	said := readComplaint(a, d)
	rule := p.meaning(c, a, said)
	clean := p.scrubber(c, d)
	f := &connection.Failure{Class: connection.ByTime, Status: a.status, Code: rule.Code}
	if f.Code == "" && len(said.codes) > 0 {
		f.Code = clean(said.codes[0])
	}
	f.Advice = p.advice(f.Code)
	switch rule.Means {
	case deadGrant:
		f.Class = connection.ByUser
	case badClient:
		f.Class = connection.ByOperator
	case slowDown:
		f.RetryAfter = cmp.Or(retryAfter(a), defaultRest)
	case tooSoon:
	default:
		if a.status == http.StatusServiceUnavailable {
			f.RetryAfter = retryAfter(a)
		}
		if rule.Means == "" && c.on == onSignIn && a.status < 500 && f.Code != "" {
			f.Class = connection.ByUser // or a forged code could pass for an outage
		}
		turnedDown := a.status/100 == 4 && a.status != http.StatusRequestTimeout || a.ok() && f.Code != ""
		f.Unrecognised = rule.Means == "" && c.on == onRefresh && turnedDown
		f.Unanswered = rule.Means == "" && !c.repeatable && (a.ok() && f.Code == "" || slices.Contains(gatewayStatuses, a.status))
		f.Broken = a.status >= 500 && !f.Unanswered && f.RetryAfter == 0
	}
	f.Message = describe(c, a, f.Code, clean(said.text))
	return f
}

func describe(c *call, a *answer, code, text string) string {
	message := strings.TrimSpace(fmt.Sprintf("%s answered %d %s", hostOf(c.url), a.status, code))
	switch {
	case a.status/100 == 3:
		return message + ", a redirect, which keeper does not follow; check the endpoint's URL"
	case text != "":
		return message + ": " + text
	case code != "":
		return message
	case len(a.body) > maxReplySize:
		return fmt.Sprintf("%s with more than %d KiB", message, maxReplySize>>10)
	case a.cut:
		return message + " and broke off"
	case bytes.HasPrefix(bytes.TrimSpace(a.body), []byte("<")):
		return message + " with a web page"
	case a.ok() && c.on == onLookup:
		return message + " without naming the account; check account_id"
	case a.ok():
		return message + " with no usable tokens"
	}
	return message
}

// retryAfter reads the header as seconds or as a date. It is zero when absent or unreadable.
func retryAfter(a *answer) time.Duration {
	text := strings.TrimSpace(a.header.Get("Retry-After"))
	wait := seconds(text)
	if date, err := http.ParseTime(text); err == nil {
		wait = max(date.Sub(a.now()), time.Second)
	} else if text == "0" {
		wait = time.Second
	}
	return min(wait, maxRest)
}

// silence describes a call that got no status. It drops the URL, which may hold secrets.
func (p *Provider) silence(c *call, sent bool, err error) *connection.Failure {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	cause := p.scrubber(c, nil)(err.Error())
	if errors.Is(err, context.DeadlineExceeded) {
		cause = "timed out"
	}
	what := "could not reach "
	if sent {
		what = "no answer from "
	}
	return &connection.Failure{Class: connection.ByTime, Unanswered: sent && !c.repeatable, Message: what + hostOf(c.url) + ": " + cause}
}
