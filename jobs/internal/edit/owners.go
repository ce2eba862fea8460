package edit

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/store"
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
				"use that connection, or invite the owner to give a second grant; "+
				"if %[1]q is the wrong id for it, first run `keeper remove --keep-grant` on that", id)}
		}
	}
	return nil
}

// withOwners runs write with the owners of the rows' refresh tokens. They are only for the words of a refusal. It is the
// commit that refuses a token which another request, on any node, has handed in since; the owners are then read again.
func (e *Editor) withOwners(ctx context.Context, rows []Row, write func(owners) error) error {
	const tries = 5
	for range tries {
		found, err := e.ownersOf(ctx, rows)
		if err != nil {
			return err
		}
		if err := write(found); !errors.Is(err, store.ErrTokenTaken) {
			return err
		}
	}
	return problem.Unavailable("other requests are handing in the same refresh tokens; try again once they have ended", time.Second)
}

// ownersOf gives each token the connections that have it in the store, and failing those, the first row that has it.
func (e *Editor) ownersOf(ctx context.Context, rows []Row) (owners, error) {
	found := owners{}
	tokens := map[string]secret.Value{} // by digest
	for _, row := range rows {
		if token := row.RefreshToken; token != "" && found[token] == nil {
			found[token] = []string{row.ID}
			tokens[token.Digest()] = token
		}
	}
	stored, err := e.store.TokenOwners(ctx, slices.Collect(maps.Keys(tokens)))
	for digest, ids := range stored {
		found[tokens[digest]] = ids
	}
	return found, err
}
