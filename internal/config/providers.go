package config

import (
	"cmp"
	"errors"
	"maps"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"keeper/internal/base/secret"
	"keeper/providers"
)

var providerName = regexp.MustCompile(`^[A-Za-z0-9][\w-]{0,63}$`)

// sampleClientID is what the starting file and the docs have in place of a real id.
const sampleClientID = "your-client-id"

func (l *loader) providers(sections map[string]providerSection, c *Config) map[string]*providers.Provider {
	// In the file's order, so that a clash is reported at the later of the two.
	names := slices.SortedFunc(maps.Keys(sections), func(a, b string) int {
		return cmp.Or(l.line("providers."+a)-l.line("providers."+b), strings.Compare(a, b))
	})
	all := map[string]*providers.Provider{}
	byPath, byCredentials := map[string]string{}, map[string]string{}
	for _, name := range names {
		key := "providers." + name
		p := l.provider(name, sections[name], c)
		if p == nil {
			continue
		}
		all[name] = p
		if u, err := url.Parse(p.RedirectURL()); err == nil {
			if other := byPath[u.Path]; other != "" {
				l.fail(key+".redirect_url", "the same path as at providers.%s, so their callbacks could be confused; give each its own", other)
			}
			byPath[u.Path] = name
			if !strings.EqualFold(u.Hostname(), c.PublicURL.Hostname()) {
				l.warn(key+".redirect_url", "not on public_url's host, so the sign-in's cookie will not reach it; "+
					"have it redirect the browser, query included, to %s://%s%s", c.PublicURL.Scheme, c.PublicURL.Host, u.EscapedPath())
			}
		}
		if p.OneStrike() {
			if other := byCredentials[p.Fingerprint()]; other != "" {
				l.fail(key+".client_id", "the same credentials as providers.%s, where one wrong try voids the secret and a halt of one would not stop the other; keep one of the two", other)
			}
			byCredentials[p.Fingerprint()] = name
		}
	}
	return all
}

func (l *loader) provider(name string, s providerSection, c *Config) *providers.Provider {
	key := "providers." + name
	if !providerName.MatchString(name) {
		l.fail(key, "the name goes into a web address; use up to 64 letters, digits, hyphens and underscores")
		return nil
	}
	pem := key + ".private_key"
	privateKey, _ := l.readSecret(source{pem, s.PrivateKey}, source{pem + "_file", s.PrivateKeyFile}, source{pem + "_env", s.PrivateKeyEnv})
	p, err := providers.New(name, s.Settings, providers.Options{
		RedirectURL:  c.PublicURL.String() + "/callback/" + name,
		ClientSecret: l.secret(key+".client_secret", s.ClientSecret, s.ClientSecretFile, s.ClientSecretEnv),
		PrivateKey:   privateKey,
		Headers:      l.headers(key+".headers", s),
		CacheDir:     filepath.Join(c.StateDir, "discovery"),
		Dial:         l.dial,
	})
	if err != nil {
		l.failSettings(key, err)
		return nil
	}
	if s.ClientID == sampleClientID {
		l.warn(key+".client_id", "still the sample's value; put in the id that the provider issued")
	}
	for _, warning := range p.Warnings() {
		l.warn(key, "%s", warning)
	}
	return p
}

func (l *loader) failSettings(section string, err error) {
	byKey := map[string][]string{}
	for _, problem := range leaves(err) {
		key, text := section, problem.Error()
		if setting, ok := errors.AsType[*providers.SettingError](problem); ok {
			key, text = child(section, setting.Key), setting.Problem
		}
		byKey[key] = append(byKey[key], text)
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		l.failEach(key, byKey[key])
	}
}

// headers merges the three tables. A header's name is the same in any case.
func (l *loader) headers(key string, s providerSection) map[string]secret.Value {
	type header struct {
		name    string
		sources [3]source
	}
	byName := map[string]*header{}
	suffixes := [3]string{"", "_file", "_env"}
	for i, table := range [3]map[string]string{s.Headers, s.HeadersFile, s.HeadersEnv} {
		for _, name := range slices.Sorted(maps.Keys(table)) {
			folded, at := strings.ToLower(name), child(key+suffixes[i], name)
			h := cmp.Or(byName[folded], &header{name: name, sources: [3]source{{key: child(key, name)}}})
			if h.sources[i].value != nil {
				l.fail(at, "the header is given twice; keep one of the two")
			}
			h.sources[i], byName[folded] = source{at, new(table[name])}, h
		}
	}
	values := map[string]secret.Value{}
	for _, folded := range slices.Sorted(maps.Keys(byName)) {
		h := byName[folded]
		if value := l.oneLine(l.readSecret(h.sources[0], h.sources[1], h.sources[2])); value != "" {
			values[h.name] = value
		} else {
			l.excuse(key)
		}
	}
	return values
}
