package daemon

import (
	"context"
	"fmt"

	"keeper/internal/base/secret"
	"keeper/internal/config"
	"keeper/store"
)

// redirect puts a changed postgres_url in force if it leads to the same store, and returns the one that is then in force.
func redirect(st *store.Store, running, next *config.Config) (secret.Value, error) {
	was, is := running.Store.PostgresURL, next.Store.PostgresURL
	if is == was {
		return was, nil
	}
	same, err := st.Redirect(context.Background(), is)
	if err != nil {
		return was, fmt.Errorf("store.postgres_url: %w", err)
	}
	if !same {
		return was, nil
	}
	return is, nil
}
