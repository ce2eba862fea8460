package config

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"keeper/internal/base/secret"
	"keeper/providers"
)

var providerName = regexp.MustCompile(`^[A-Za-z0-9][\w-]{0,63}$`)

// sampleClientID is what the starting file and the docs have in place of a real id.
const sampleClientID = "your-client-id"

// providerSettings is a [providers.NAME] section, with its secrets read.
type providerSettings struct {
	name         string
	settings     providers.Settings
	clientSecret secret.Value
	privateKey   secret.Value
	headers      map[string]secret.Value
}

// providers returns the sections in the file's order, so that a clash is reported at the later of the two.
func (l *loader) providers(sections map[string]providerSection, p *Parsed) []providerSettings {
	names := slices.SortedFunc(maps.Keys(sections), func(a, b string) int {
		return l.compareLines("providers."+a, "providers."+b)
	})
	var all []providerSettings
	paths := callbackPaths{}
	oneStrike := oneStrikeCredentials{}
	for _, name := range names {
		if l.full() {
			break
		}
		key := "providers." + name
		if !providerName.MatchString(name) {
			l.fail(key, "the name goes into a web address; use up to 64 letters, digits, hyphens and underscores")
			continue
		}
		settings := l.provider(key, name, sections[name])
		trial, err := p.buildProvider(settings, nil) // package providers checks a provider as it makes one
		if err != nil {
			l.failSettings(key, err)
			continue
		}
		all = append(all, settings)
		if settings.settings.ClientID == sampleClientID {
			l.warn(key+".client_id", "still the sample's value; put in the id that the provider issued")
		}
		for _, warning := range trial.Warnings() {
			l.warn(key, "%s", warning)
		}
		l.checkRedirectHost(key+".redirect_url", trial.RedirectURL(), p.PublicURL)
		if err := paths.claim(trial); err != nil {
			l.fail(key+".redirect_url", "%v", err)
		}
		if err := oneStrike.claim(trial); err != nil {
			l.fail(key+".client_id", "%v", err)
		}
	}
	return all
}

func (l *loader) provider(key, name string, s providerSection) providerSettings {
	out := providerSettings{name: name, settings: s.Settings}
	out.privateKey, _ = l.readSecret(sourcesOf(key+".private_key", s.PrivateKey, s.PrivateKeyFile, s.PrivateKeyEnv))
	out.clientSecret = l.secret(key+".client_secret", s.ClientSecret, s.ClientSecretFile, s.ClientSecretEnv)
	out.headers = l.headers(key+".headers", s)
	return out
}

func (l *loader) checkRedirectHost(key, redirectURL string, public *url.URL) {
	u, err := url.Parse(redirectURL)
	if err != nil || strings.EqualFold(u.Hostname(), public.Hostname()) {
		return
	}
	l.warn(key, "not on public_url's host, so the sign-in's cookie will not reach it; "+
		"have it redirect the browser, query included, to %s://%s%s", public.Scheme, public.Host, u.EscapedPath())
}

// callbackPaths has the name of the provider whose users come back to each path.
type callbackPaths map[string]string

func (c callbackPaths) claim(p *providers.Provider) error {
	u, err := url.Parse(p.RedirectURL())
	if err != nil {
		return errors.New("not a web address") // the parser's message would quote it
	}
	other := c[u.Path]
	c[u.Path] = p.Name()
	if other != "" {
		return fmt.Errorf("the same path as at providers.%s, so their callbacks could be confused; give each its own", other)
	}
	return nil
}

// oneStrikeCredentials has, by fingerprint, the name of each provider at which one wrong try voids the secret.
type oneStrikeCredentials map[string]string

func (c oneStrikeCredentials) claim(p *providers.Provider) error {
	if !p.OneStrike() {
		return nil
	}
	other := c[p.Fingerprint()]
	c[p.Fingerprint()] = p.Name()
	if other != "" {
		return fmt.Errorf("the same credentials as providers.%s, where one wrong try voids the secret "+
			"and a halt of one would not stop the other; keep one of the two", other)
	}
	return nil
}

func (l *loader) failSettings(section string, err error) {
	byKey := map[string][]string{}
	for _, problem := range leaves(err) {
		key := section
		text := problem.Error()
		if setting, ok := errors.AsType[*providers.SettingError](problem); ok {
			key = child(section, setting.Key)
			text = setting.Problem
		}
		byKey[key] = append(byKey[key], text)
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		l.failEach(key, byKey[key])
	}
}

// A header is one name from a provider's three tables of headers.
type header struct {
	name string // as it was first written
	sources
}

// headers merges the three tables. A header's name is the same in any case.
func (l *loader) headers(key string, s providerSection) map[string]secret.Value {
	byName := map[string]*header{}
	gather := func(tableKey string, table map[string]string, slot func(*header) *source) {
		for _, name := range slices.Sorted(maps.Keys(table)) {
			folded := strings.ToLower(name)
			if byName[folded] == nil {
				byName[folded] = &header{name: name, sources: sources{inline: source{key: child(key, name)}}}
			}
			given := slot(byName[folded])
			if given.value != nil {
				l.fail(child(tableKey, name), "the header is given twice; keep one of the two")
			}
			*given = source{key: child(tableKey, name), value: new(table[name])}
		}
	}
	gather(key, s.Headers, func(h *header) *source { return &h.inline })
	gather(key+"_file", s.HeadersFile, func(h *header) *source { return &h.file })
	gather(key+"_env", s.HeadersEnv, func(h *header) *source { return &h.env })

	values := map[string]secret.Value{}
	for _, folded := range slices.Sorted(maps.Keys(byName)) {
		h := byName[folded]
		value := l.oneLine(l.readSecret(h.sources))
		if value == "" {
			l.excuse(key)
			continue
		}
		values[h.name] = value
	}
	return values
}
