// Package keysource owns the places, other than a file, that the store's key can come from.
// Its errors never quote what a source gave.
package keysource

import (
	"context"
	"errors"
	"os"

	"keeper/internal/base/secret"
)

// Env is the name of an environment variable that holds the key.
type Env string

// String leaves out the name, which may be the key itself in the wrong place.
func (Env) String() string { return "store.key_env" }

// Fetch returns the variable's value.
func (e Env) Fetch(context.Context) (secret.Value, error) {
	value, set := os.LookupEnv(string(e))
	if !set {
		return "", errors.New("the variable that it names is not set; set it for the daemon, and for any command that you run while the daemon is stopped (sudo drops it, unless you give --preserve-env)")
	}
	return secret.Value(value), nil
}
