package edit

import (
	"context"
	"maps"
	"slices"
	"sync"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
)

// owners is the connections that each refresh token belongs to, or is meant for.
type owners map[secret.Value][]string

// check refuses to give a connection a refresh token that is another's: both would spend it.
func (o owners) check(row Row, outcome connection.Outcome) error {
	if outcome == connection.Updated || row.RefreshToken == "" {
		return nil
	}
	for _, id := range o[row.RefreshToken] {
		if id != row.ID {
			return ownedError{problem.Invalid("this refresh token belongs to connection %q, and would be spent twice; "+
				"use that connection, or invite the owner to give a second grant; if %[1]q is the wrong id for it, first run `keeper remove --keep-grant` on that", id)}
		}
	}
	return nil
}

// A claim is the connection that a request means each of its refresh tokens for, by digest.
// Where two rows have one token, it is the first row's.
type claim struct{ ids map[string]string }

// claims is those of the requests under way, whose tokens the store may not have yet.
type claims struct {
	mu   sync.Mutex
	open []*claim
}

// add opens a claim, and returns those that were open before it.
func (c *claims) add(one *claim) []*claim {
	c.mu.Lock()
	defer c.mu.Unlock()
	earlier := slices.Clone(c.open)
	c.open = append(c.open, one)
	return earlier
}

func (c *claims) remove(one *claim) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open = slices.DeleteFunc(c.open, func(other *claim) bool { return other == one })
}

// withOwners runs write with the owners of the rows' refresh tokens: those in the store, and failing
// those, the first row or request that is giving the token to a connection.
func (e *Editor) withOwners(ctx context.Context, rows []Row, write func(owners) error) error {
	ours := &claim{ids: map[string]string{}}
	digests := make(map[secret.Value]string, len(rows))
	for _, row := range slices.Backward(rows) {
		if row.RefreshToken != "" {
			digest := row.RefreshToken.Digest()
			ours.ids[digest], digests[row.RefreshToken] = row.ID, digest
		}
	}
	// The claim comes before the look in the store, so that another request is seen in one or the other.
	inOrder := append(e.claims.add(ours), ours)
	defer e.claims.remove(ours)
	stored, err := e.store.TokenOwners(ctx, slices.Collect(maps.Keys(ours.ids)))
	if err != nil {
		return err
	}
	found := make(owners, len(digests))
	for token, digest := range digests {
		ids := stored[digest]
		for _, c := range inOrder {
			if id, ok := c.ids[digest]; ok && len(ids) == 0 {
				ids = []string{id}
			}
		}
		found[token] = ids
	}
	return write(found)
}
