package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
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

// putUnindexed writes a connection as a release with no index by token did.
func putUnindexed(t *testing.T, s *Store, old *connection.Connection) {
	t.Helper()
	ok(t, s.transact(t.Context(), false, func(c *change) error {
		key, entries := connectionKind+old.ID, withoutTokens(s.key.entries(old))
		c.set(stored{key: key}, s.key.wrap(key, entries, must(encoding.Marshal(old))), entries)
		return nil
	}))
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
		putUnindexed(t, s, old)
		put(t, s, holding("damaged", "d", "d"))
		spoil(t, s, "cdamaged", -1)
		same(t, "owners", ownersOf(t, s, "a1", "a2"), []string{"a", "a"})
		same(t, "record", must(s.Get(t.Context(), "a")), old)
	})
}

func TestLookUpsAtOnceBuildTheTokenIndexOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		s := open(t, Options{Path: filepath.Join(dir, "keeper.db"), KeyFile: filepath.Join(dir, "key"), GenerateKey: true, NoSync: true})
		putUnindexed(t, s, holding("a", "a2", "a1"))
		var commits atomic.Int64
		proceed := make(chan struct{})
		s.options.BeforeCommit = func() error {
			commits.Add(1)
			<-proceed
			return nil
		}
		var lookUps sync.WaitGroup
		owners := make([]string, 3)
		for i := range owners {
			lookUps.Go(func() { owners[i] = ownersOf(t, s, "a1")[0] })
		}
		synctest.Wait()
		close(proceed)
		lookUps.Wait()
		same(t, "owners", owners, []string{"a", "a", "a"})
		same(t, "commits, of the record and of the index's completion", commits.Load(), int64(2))
	})
}

// handIn stores connections in one commit, each as the sole owner of its refresh token.
func handIn(ctx context.Context, s *Store, all ...*connection.Connection) error {
	return s.UpdateMany(ctx, ids(all), func(i int, e *Edit) error {
		e.Connection = all[i]
		e.Sole = all[i].Grant.RefreshToken.Digest()
		return nil
	})
}

func TestATokenIsHandedInOnlyIfNoOtherConnectionHasIt(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		putUnindexed(t, s, holding("a", "a2", "a1"))
		is(t, handIn(ctx, s, holding("b", "a1", "a1")), ErrTokenTaken)
		is(t, handIn(ctx, s, holding("c", "c", "c"), holding("b", "a2", "a2")), ErrTokenTaken)
		is(t, handIn(ctx, s, holding("b", "new", "new"), holding("c", "new", "new")), ErrTokenTaken)
		same(t, "stored", ids(must(s.List(ctx, Filter{})).Connections), []string{"a"})

		ok(t, handIn(ctx, s, holding("a", "a2", "a2")))
		ok(t, handIn(ctx, s, holding("a", "a3", "a3"), holding("b", "a2", "a2")))
		put(t, s, holding("c", "a3", "c")) // as a provider may do
		same(t, "owners", ownersOf(t, s, "a2", "a3"), []string{"b", "a c"})
	})
}

func TestOfCommitsThatHandInOneTokenAtOnceOneIsMade(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		nodes := []*Store{open(t, o)}
		if nodes[0].Shared() {
			nodes = append(nodes, open(t, o))
		}
		for round, rows := range append(slices.Repeat([]int{1}, 20), 1000) {
			token := secret.Value(fmt.Sprint("shared", round))
			var made atomic.Int64
			var rivals sync.WaitGroup
			for rival := range 4 {
				all := []*connection.Connection{holding(fmt.Sprint(round, "/", rival), token, token)}
				for row := range rows - 1 {
					all = append(all, sample(fmt.Sprint(rival, "-", row)))
				}
				rivals.Go(func() {
					switch err := handIn(t.Context(), nodes[rival%len(nodes)], all...); {
					case err == nil:
						made.Add(1)
					case !errors.Is(err, ErrTokenTaken):
						t.Error(err)
					}
				})
			}
			rivals.Wait()
			same(t, "commits made", made.Load(), 1)
			same(t, "owners", len(strings.Fields(ownersOf(t, nodes[0], token)[0])), 1)
		}
	})
}
