package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"keeper/store/internal/files"
	"keeper/store/internal/seal"
)

// CheckKeyFile says why a file does not hold a key.
func CheckKeyFile(path string) error {
	_, err := seal.ReadKey(path)
	return err
}

// newStoreKey is the key for a store that does not exist yet.
func newStoreKey(ctx context.Context, o Options) (*seal.Key, error) {
	if o.GenerateKey && o.KeySource == nil {
		return seal.EnsureKey(o.KeyFile, o.KeyFile)
	}
	k, err := lastingKey(ctx, o)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the key file %q is missing: make it with `openssl rand -base64 32`, "+
			"and keep a copy apart from the backups", o.KeyFile)
	}
	return k, err
}

// nextKeyFile is where Rekey keeps the new key until the store is sealed under it.
func nextKeyFile(keyFile string) string { return files.Resolve(keyFile) + ".new" }

// findKey returns the key that a store's header names.
func findKey(ctx context.Context, o Options, name string) (*seal.Key, error) {
	keyFile, place := o.KeyFile, o.place()
	if o.KeySource != nil {
		return sourcedKey(ctx, o.KeySource, name, place)
	}
	k, err := seal.ReadKey(keyFile)
	if err == nil && k.Name() == name {
		return k, nil
	}
	if next, err := seal.ReadKey(nextKeyFile(keyFile)); err == nil && next.Name() == name {
		return next, nil
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, missingKey{fmt.Errorf("the key file %q is missing, and %s cannot be read without it: "+
			"put it back, or say where it is with store.key_file, key_env or key_command", keyFile, place)}
	case err != nil:
		return nil, err
	}
	return nil, fmt.Errorf("%w: %s is sealed under key %s, but %s holds key %s: "+
		"point store.key_file at the right key (rekey keeps an earlier one as %[4]s.old-%[3]s)", ErrWrongKey, place, name, keyFile, k.Name())
}
