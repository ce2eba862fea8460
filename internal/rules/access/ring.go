package access

import (
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"strings"
)

// The names under which the log has the two callers that are not in [[api_keys]]. No name there has a dot.
const (
	ServerKeyName = "server.api_key"
	SocketName    = "keeper.sock"
)

// Ring is the keys of [[api_keys]]. The zero Ring has none.
type Ring struct {
	keys     []*Key
	byDigest map[[sha256.Size]byte]*Key // so that the time of a lookup tells nothing of any secret
}

// NewRing returns a ring of keys whose secrets differ.
func NewRing(keys []*Key) Ring {
	r := Ring{keys: keys, byDigest: map[[sha256.Size]byte]*Key{}}
	for _, k := range keys {
		r.byDigest[sha256.Sum256([]byte(k.Secret))] = k
	}
	return r
}

// Keys returns the keys, in the order in which they were given.
func (r Ring) Keys() []*Key { return slices.Clone(r.keys) }

// Find returns the key that a caller has given, which may be the server's, or nil. Should a secret
// be both the server's and in the ring, it has the rights of the one in the ring.
func (r Ring) Find(given string, server *Key) *Key {
	text := []byte(strings.TrimSpace(given))
	if len(r.keys) > 0 {
		if k := r.byDigest[sha256.Sum256(text)]; k != nil {
			return k
		}
	}
	if len(text) > 0 && subtle.ConstantTimeCompare(text, []byte(server.Secret)) == 1 {
		return server
	}
	return nil
}

// Bearer returns the key in the value of an Authorization header, or "".
func Bearer(header string) string {
	if scheme, key, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		return key
	}
	return ""
}
