package sandbox

import (
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
)

// site is the host names of a simulator that answers under its provider's own. Those names exist
// only on an in-memory Network, so that a preset is tested with its URLs unchanged and no request
// leaves the process. A name that begins with "*." stands for one host for each account.
type site struct {
	authorize  []string // the first is the one in AuthorizeURL
	token, api string
}

func (s *site) names() []string { return append([]string{s.token, s.api}, s.authorize...) }

// accountIn matches a host against a site's name, and returns what the star stands for.
func accountIn(host, name string) (account string, ok bool) {
	domain, star := strings.CutPrefix(name, "*")
	if !star {
		return "", host == name
	}
	account, ok = strings.CutSuffix(host, domain)
	return account, ok && account != "" && !strings.Contains(account, ".")
}

// hostAccount is the account whose own host a request came to, or "" where accounts share a host.
func (p *Provider) hostAccount(r *http.Request) string {
	if p.dialect.site == nil {
		return ""
	}
	account, _ := accountIn(r.Host, p.dialect.site.token)
	return account
}

// onlyAt serves a handler at the given names, and answers 404 at the site's others.
func onlyAt(handler http.HandlerFunc, names ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if slices.ContainsFunc(names, func(name string) bool { _, ok := accountIn(r.Host, name); return ok }) {
			handler(w, r)
		} else {
			http.NotFound(w, r)
		}
	}
}

// name makes https on each of the names lead to the listener at addr.
func (n *Network) name(addr string, names []string) error {
	if n == nil {
		return errors.New("it answers under its provider's host names, which needs Options.Network")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, name := range names {
		n.names[name] = addr
	}
	return nil
}

// resolve turns a named address into a loopback one, and leaves any other as it is.
func (n *Network) resolve(addr string) string {
	host, port, err := net.SplitHostPort(addr)
	if n == nil || err != nil || port != "443" {
		return addr
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, loopback := range n.names {
		if _, ok := accountIn(host, name); ok {
			return loopback
		}
	}
	return addr
}
