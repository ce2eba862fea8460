package store

import (
	"hash/maphash"
	"math"
	"strings"
	"sync"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

const (
	cacheBytes  = 128 << 20
	cacheTokens = 1 << 18
	cacheLife   = 5 * time.Minute
	cacheLanes  = 1 << 10
)

// A tokenCache has the access tokens that were served lately. It is true only while every write passes through
// this process, so a shared store has a nil one, which holds nothing.
//
// Nothing is evicted: tokens are appended until it is full, and cacheLife after the first it is emptied.
// They lie outside Go's heap, where the collector would let them cost five times their size.
type tokenCache struct {
	seed     maphash.Seed
	capacity int

	mu     sync.RWMutex
	memory []byte
	places map[uint64]cachedAt // by a hash of the connection's id; nil while it is empty
	// lanes counts the writes to connections, by that hash. A read that a write overlapped may be stale, and is not kept.
	lanes [cacheLanes]struct{ begun, ended uint64 }
}

type cachedAt struct{ from, to uint32 }

func newTokenCache(capacity int) *tokenCache {
	return &tokenCache{seed: maphash.MakeSeed(), capacity: capacity}
}

func (c *tokenCache) hash(id string) uint64 { return maphash.String(c.seed, id) }

func (c *tokenCache) get(id string) (a connection.Access, found bool) {
	if c == nil {
		return a, false
	}
	hash := c.hash(id)
	c.mu.RLock()
	at, found := c.places[hash]
	packed := string(c.memory[at.from:at.to])
	c.mu.RUnlock()
	if found {
		a = unpackAccess(packed)
	}
	return a, found && a.ID == id
}

// writesEnded is to be taken before a read, and given to put after it.
func (c *tokenCache) writesEnded(id string) uint64 {
	if c == nil {
		return 0
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.lanes[c.hash(id)%cacheLanes].ended
}

func (c *tokenCache) put(a connection.Access, writesEnded uint64) {
	if c == nil || a.Token == "" {
		return
	}
	hash := c.hash(a.ID)
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, there := c.places[hash]; there || c.lanes[hash%cacheLanes].begun != writesEnded || len(c.places) >= cacheTokens {
		return
	}
	if c.places == nil {
		c.memory, c.places = mapMemory(c.capacity), map[uint64]cachedAt{}
		time.AfterFunc(cacheLife, c.empty)
	}
	if from, size := len(c.memory), packedSize(a); size <= min(math.MaxUint16, cap(c.memory)-from) {
		c.memory = packAccess(c.memory, a)
		c.places[hash] = cachedAt{uint32(from), uint32(len(c.memory))}
	}
}

// writing forgets the connections that a commit writes, and keeps them out until ended is called.
func (c *tokenCache) writing(writes []write) (ended func()) {
	if c == nil {
		return func() {}
	}
	each := func(note func(hash uint64)) {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, w := range writes {
			if id, isConnection := strings.CutPrefix(w.key, connectionKind); isConnection {
				note(c.hash(id))
			}
		}
	}
	each(func(hash uint64) {
		delete(c.places, hash)
		c.lanes[hash%cacheLanes].begun++
	})
	return func() { each(func(hash uint64) { c.lanes[hash%cacheLanes].ended++ }) }
}

// empty gives the memory back to the system.
func (c *tokenCache) empty() {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	unmapMemory(c.memory)
	c.memory, c.places = nil, nil
}

// A packed Access is two stamps, two flags, four fields, and two fields more for each of Extra.
const packedHead = 2*stampSize + 2

func packedSize(a connection.Access) int {
	size := packedHead + 4*2 + len(a.ID) + len(a.Provider) + len(a.TokenType) + len(a.Token)
	for name, value := range a.Extra {
		size += 2*2 + len(name) + len(value)
	}
	return size
}

func packAccess(to []byte, a connection.Access) []byte {
	add := func(fields ...string) {
		for _, f := range fields {
			to = append(append(to, size16(len(f))...), f...)
		}
	}
	to = append(to, stamp(a.IssuedAt)+stamp(a.ExpiresAt)+flag(a.LifeKnown)+flag(a.Refreshable)...)
	add(a.ID, a.Provider, a.TokenType, a.Token.Reveal())
	for name, value := range a.Extra {
		add(name, value)
	}
	return to
}

func unpackAccess(packed string) connection.Access {
	flags, rest := packed[2*stampSize:packedHead], packed[packedHead:]
	next := func() (f string) {
		f, rest = cutField(rest)
		return f
	}
	a := connection.Access{
		IssuedAt: timeAt(packed, 0), ExpiresAt: timeAt(packed, stampSize), LifeKnown: flags[:1] == flag(true), Refreshable: flags[1:] == flag(true),
		ID: next(), Provider: next(), TokenType: next(), Token: secret.Value(next()),
	}
	if rest != "" {
		a.Extra = map[string]string{}
	}
	for rest != "" {
		name := next()
		a.Extra[name] = next()
	}
	return a
}
