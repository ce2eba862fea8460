package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"keeper/internal/base/secret"
	"keeper/notify"
)

// webhookSettings is a checked entry of [[webhooks]]. Its URL may hold a secret too.
type webhookSettings struct{ url, secret secret.Value }

func (l *loader) webhooks(sections []webhookSection) []webhookSettings {
	var all []webhookSettings
	lineOf := map[string]int{} // by URL
	for i, s := range sections {
		key := fmt.Sprintf("webhooks[%d]", i)
		address := strings.TrimSpace(s.URL)
		settings := webhookSettings{
			url:    secret.Value(address),
			secret: l.secret(key+".secret", s.Secret, s.SecretFile, s.SecretEnv),
		}
		_, err := settings.build(nil) // package notify checks a webhook as it makes one
		switch {
		case errors.Is(err, notify.ErrWebhookSecret):
			l.fail(key+".secret", "%v", err)
		case err != nil:
			l.fail(key+".url", "%v", err)
		case lineOf[address] > 0:
			l.fail(key+".url", "the same as on line %d; remove one of the two", lineOf[address])
		default:
			lineOf[address] = l.line(key + ".url")
			all = append(all, settings)
			if inTheClear(address) {
				l.warn(key+".url", "events name users, and http sends them in the clear; use https unless the network is private")
			}
		}
	}
	return all
}

func inTheClear(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Scheme == "http" && !loopback(u.Hostname())
}
