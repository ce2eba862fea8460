package config

import (
	"net/url"
	"strings"

	"keeper/internal/base/brand"
	"keeper/internal/base/phrase"
	"keeper/internal/base/textfile"
	"keeper/notify"
)

type brandSection struct {
	SupportEmail string `toml:"support_email"`
	AppURL       string `toml:"app_url"`
	LogoFile     string `toml:"logo_file"`
	Color        string `toml:"color"`
}

func (l *loader) brand(s brandSection, replyTo string) brand.Brand {
	b := brand.Brand{
		SupportEmail: l.address("brand.support_email", s.SupportEmail).Address,
		AppURL:       strings.TrimSpace(s.AppURL),
	}
	if address, err := notify.ParseAddress(replyTo); err == nil && s.SupportEmail == "" {
		b.SupportEmail = address.Address
	}
	if b.AppURL != "" && !linkable(b.AppURL) {
		l.fail("brand.app_url", `not a web address; write a full one with no user name, such as "https://app.example.com"`)
	}
	if s.Color != "" {
		color, err := brand.ParseColor(s.Color)
		if err != nil {
			l.fail("brand.color", "%v", err)
		}
		b.Color = color
	}
	if s.LogoFile != "" {
		b.Logo = l.logo("brand.logo_file", s.LogoFile)
	}
	return b
}

// linkable reports whether a page may link to an address.
func linkable(address string) bool {
	u, err := url.Parse(address)
	return err == nil && isWeb(u) && u.Host != "" && u.User == nil
}

func (l *loader) logo(key, path string) *brand.Logo {
	if strings.Contains(path, "://") {
		l.fail(key, "keeper loads nothing from elsewhere; save the image beside this file, and name it here")
		return nil
	}
	path = l.resolve(key, path)
	data, err := textfile.ReadSmall(path)
	if err != nil {
		l.fail(key, "%s: %v; name a PNG, JPEG or GIF of at most 100 KB that keeper may read", path, err)
		return nil
	}
	logo, err := brand.ReadLogo(data)
	if err != nil {
		l.fail(key, "%s: %v", path, err)
	}
	return logo
}

func (l *loader) phrases(language, dir string) *phrase.Catalog {
	const dirKey = "languages_dir"
	catalog := phrase.BuiltIn()
	if dir != "" {
		loaded, err := phrase.Load(l.resolve(dirKey, dir))
		if err != nil {
			l.failEach(dirKey, strings.Split(err.Error(), "\n"))
			return catalog
		}
		catalog = loaded
		for _, name := range catalog.Languages() {
			if missing := catalog.Missing(name); len(missing) > 0 {
				l.warn(dirKey, "%s lacks %s, so English is used there; `keeper languages` lists all that is missing", name, missing[0])
			}
		}
	}
	if language == "" {
		return catalog
	}
	chosen, err := catalog.WithDefault(language)
	if err != nil {
		l.fail("language", "%v", err)
		return catalog
	}
	return chosen
}
