package store

import (
	"context"

	"keeper/store/internal/kv"
)

// A home is where Options say that a store is. It has all that differs between the backends before one is open.
type home interface {
	// String names the store in messages.
	String() string
	// address is equal for two homes that are known to be one.
	address() string

	// enter holds the place against maintenance by others. With alone, it keeps every node out too.
	enter(ctx context.Context, alone bool) (kv.Site, error)
	exists(ctx context.Context) bool
	inspect(ctx context.Context, self Node) ([]Hazard, error)

	// mayCreate refuses a new store where that looks like a mistake.
	mayCreate() error
	// remember notes that this node has used the store with an id. A failure is no reason not to run.
	remember(id string)
	// keepCopy keeps what is there from being replaced, where that is possible, and returns the name that it then has.
	keepCopy() (string, error)
	// makeWay readies the place for a restore. It returns the name under which what was there is kept, or the id of what is replaced.
	makeWay(ctx context.Context, at kv.Site) (kept, replacedID string, err error)

	// newKeyNotes and oldKeyNotes are what the operator should know of each key after a rekey.
	newKeyNotes() []string
	oldKeyNotes() []string
}

// home is the one place that chooses a backend.
func (o Options) home() home {
	if o.PostgresURL != "" {
		return databaseHome{o}
	}
	return fileHome{o}
}
