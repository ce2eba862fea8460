package providers

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/internal/rules/drift"
)

// Expected is what the preset and the settings say that the provider does.
func (p *Provider) Expected() drift.Expected {
	s := &p.settings
	return drift.Expected{
		Lifetimes: p.lifetimes, Rotation: s.Rotation, AccessAssumed: p.accessAssumed, Scopes: p.Scopes(), Client: p.client.ID,
		AccessFields: s.AccessLifeFields, IdleFields: s.IdleLifeFields, GrantFields: s.GrantLifeFields, RefreshFields: s.RefreshLifeFields,
		ReplyFields: s.ReplyFields, ForPeople: p.HasSignIn(),
	}
}

// maxUnread bounds the fields that a Reading lists.
const maxUnread = 50

// explain says how an answer with a status of success was read. It is too slow for every refresh.
func (p *Provider) explain(c *call, a *answer, from sources) *connection.Reading {
	raw, _ := readDocument(a.body, a.cut)
	fields, prefix := p.tokensIn(raw)
	t := connection.Tokens{AccessToken: tokenIn(fields, "access_token"), RefreshToken: tokenIn(fields, "refresh_token")}
	from.reply = p.standard(raw)
	from.access = t.AccessToken
	from.refresh = t.RefreshToken
	r := p.readLives(&t, fields, a, &from)
	r.HasAccess = t.AccessToken != ""
	r.HasRefresh = t.RefreshToken != ""
	r.Scopes = scopesIn(fields, t)
	if i := slices.IndexFunc(p.settings.AccountID, func(reference string) bool { return from.find(reference) != "" }); i >= 0 {
		r.AccountFrom = p.settings.AccountID[i]
	}

	read := p.readPaths(prefix)
	clean := p.scrubber(c, from.reply)
	for _, l := range raw.leaves() {
		if len(r.Unread) == maxUnread {
			break
		}
		// A name can be a secret too, in an object that is keyed by tokens.
		field := connection.UnreadField{Name: clean(arrayIndex.ReplaceAllString(l.path, ".*$1")), Kind: kindOf(l.value)}
		listed := slices.ContainsFunc(r.Unread, func(other connection.UnreadField) bool { return other.Name == field.Name })
		isRead := slices.ContainsFunc(read, func(path string) bool { return strings.HasPrefix(l.path+".", path+".") })
		if listed || isRead || l.value == "" {
			continue
		}
		if path, inside := strings.CutPrefix(l.path, prefix); inside && field.Name == l.path && isPath(path) {
			field.Path, field.New = path, l.value != c.values.Get("refresh_token")
			p.guess(&field, l.value, lifeReader{fields: fields, answer: a})
		}
		r.Unread = append(r.Unread, field)
	}
	return &r
}

var arrayIndex = regexp.MustCompile(`\.\d+(\.|$)`)

func kindOf(value string) string {
	if _, err := strconv.ParseFloat(value, 64); err == nil {
		return "number"
	} else if value == "true" || value == "false" {
		return "boolean"
	}
	return "text"
}

// readPaths lists the fields of a reply that keeper looks at. prefix leads to the object that has the tokens.
func (p *Provider) readPaths(prefix string) (paths []string) {
	s := &p.settings
	names := slices.Concat(standardFields, refreshSpellings, []string{"scopes", "created_at"},
		s.AccessLifeFields, s.IdleLifeFields, s.GrantLifeFields, s.RefreshLifeFields)
	if !slices.Contains(s.AccessLifeFields, "expires_in") {
		names = slices.DeleteFunc(names, func(name string) bool { return name == "expires_in" })
	}
	for _, path := range s.ReplyFields {
		names = append(names, path)
	}
	for _, name := range names {
		paths = append(paths, prefix+name)
	}
	references := slices.Concat(s.AccountID, s.AccountName, []string{"reply.id_token", "reply." + s.ReplyFields["id_token"]})
	for _, reference := range s.Extra {
		references = append(references, reference)
	}
	for _, reference := range strings.FieldsFunc(strings.Join(references, "|"), func(r rune) bool { return r == '|' || r == '+' }) {
		if path, ok := strings.CutPrefix(reference, "reply."); ok {
			paths = append(paths, path)
		}
	}
	return paths
}

// What the names of fields suggest, in lower case and without their punctuation.
var (
	unpunctuated = strings.NewReplacer("_", "", "-", "", ".", "")

	lifeName    = regexp.MustCompile(`expir|lifetime|timeout|ttl$|valid(until|for|to|ity)`)
	grantName   = regexp.MustCompile(`grant|consent|authori[sz]ation`)
	accessLife  = regexp.MustCompile(`access|^(data|body|result|response)?(token)?(expir|lifetime|ttl|valid)`)
	accessName  = regexp.MustCompile(`access(token)?(value)?$|^(data|body|result|response)?token$`)
	refreshName = regexp.MustCompile(`refresh(token)?(value)?$`)
	accountName = regexp.MustCompile(`(user|account|athlete|member|merchant|company|owner|open)id$`)
)

func plainName(path string) string { return unpunctuated.Replace(strings.ToLower(path)) }

// mayBeToken is false for what else is named after one: a flag, a count, a date, an endpoint or a sentence.
func mayBeToken(value string) bool {
	_, isDate := date(value)
	return kindOf(value) == "text" && !isDate && !strings.Contains(value, " ") && !strings.Contains(value, "://")
}

// guess says what an unread field seems to hold.
func (p *Provider) guess(field *connection.UnreadField, value string, r lifeReader) {
	name := plainName(field.Path)
	path := []string{field.Path}
	expected := p.lifetimes
	switch isLife := lifeName.MatchString(name) && r.first(path, 0).Life > 0; {
	case isLife && strings.Contains(name, "refresh"):
		field.Seems, field.Life = connection.MeansRefreshLife, r.first(path, cmp.Or(expected.Idle, expected.Grant)).Life
	case isLife && grantName.MatchString(name):
		field.Seems, field.Life = connection.MeansGrantLife, r.first(path, expected.Grant).Life
	case isLife && accessLife.MatchString(name):
		field.Seems, field.Life = connection.MeansAccessLife, r.access(path, expected.Access).Life
	case mayBeToken(value) && refreshName.MatchString(name):
		field.Seems = connection.MeansRefreshToken
	case mayBeToken(value) && accessName.MatchString(name):
		field.Seems = connection.MeansAccessToken
	case accountName.MatchString(name):
		field.Seems = connection.MeansAccount
	}
}

// strayRefreshToken finds a new refresh token in a field that no setting names. The one that was sent may be spent, so
// passing it over could lose the grant. It finds none if there are several, or if it may go with another access token than access.
func (p *Provider) strayRefreshToken(c *call, a *answer, reply document, access secret.Value) (found secret.Value) {
	const shortest = 16
	sent := c.values.Get("refresh_token")
	if sent == "" || p.lifetimes.NeverRotates || !bytes.Contains(bytes.ToLower(a.body), []byte("refresh")) {
		return ""
	}
	for _, l := range reply.leaves() {
		switch name := plainName(l.path); {
		case len(l.value) < shortest || !mayBeToken(l.value) || hasControl(l.value):
		case access != "" && accessName.MatchString(name) && l.value != access.Reveal():
			return ""
		case !refreshName.MatchString(name) || l.value == sent:
		case found != "" && found.Reveal() != l.value:
			return ""
		default:
			found = secret.Value(l.value)
		}
	}
	return found
}
