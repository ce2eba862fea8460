package store

import (
	"slices"
	"strings"
	"testing"

	"keeper/internal/connection"
	"keeper/internal/secret"
)

func holding(id string, token, imported secret.Value) *connection.Connection {
	c := sample(id)
	c.Grant.RefreshToken, c.Imported = token, imported.Digest()
	return c
}

// ownersOf names the owners of each token, joined by spaces.
func ownersOf(t *testing.T, s *Store, tokens ...secret.Value) (names []string) {
	t.Helper()
	var digests []string
	for _, token := range tokens {
		digests = append(digests, token.Digest())
	}
	owners := must(s.TokenOwners(t.Context(), digests))
	for _, digest := range digests {
		names = append(names, strings.Join(slices.Sorted(slices.Values(owners[digest])), " "))
	}
	return names
}

func withoutTokens(entries []string) []string {
	return slices.DeleteFunc(entries, func(e string) bool { return strings.HasPrefix(e, byToken) })
}

func TestATokenLeadsToTheConnectionsThatHoldItOrWereGivenIt(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		put(t, s, holding("a", "a2", "a1"), holding("b", "b1", "b1"), holding("c", "c2", "b1"))
		same(t, "owners", ownersOf(t, s, "a1", "a2", "A2", "b1"), []string{"a", "a", "", "b c"})
		put(t, s, holding("a", "a3", "a1"))
		ok(t, s.Update(t.Context(), "b", func(e *Edit) error { e.Connection = nil; return nil }))
		same(t, "after a rotation and a removal", ownersOf(t, s, "a1", "a3", "b1"), []string{"a", "a", "c"})
	})
}

func TestConnectionsWrittenBeforeTheTokenIndexAreFoundByTheirTokens(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, old := open(t, o), holding("a", "a2", "a1")
		ok(t, s.transact(t.Context(), false, func(c *change) error {
			entries := withoutTokens(s.key.entries(old))
			c.set(stored{key: "ca"}, s.key.wrap("ca", entries, must(encoding.Marshal(old))), entries)
			return nil
		}))
		put(t, s, holding("damaged", "d", "d"))
		spoil(t, s, "cdamaged", -1)
		same(t, "owners", ownersOf(t, s, "a1", "a2"), []string{"a", "a"})
		same(t, "record", must(s.Get(t.Context(), "a")), old)
	})
}
