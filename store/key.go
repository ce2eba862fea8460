package store

import (
	"bytes"
	"context"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"

	"golang.org/x/crypto/chacha20poly1305"

	"keeper/internal/base/textfile"
)

const (
	keySize   = 32
	keyIDSize = 4
	// sealedStart is where the cipher text starts, after the key id and the nonce. XChaCha20's
	// nonce is long enough to be random however many records are written.
	sealedStart = keyIDSize + chacha20poly1305.NonceSizeX
)

// key is what is derived from a key file.
type key struct {
	id    []byte
	aead  cipher.AEAD
	index sync.Pool // of its keyed hash, which costs more to make than to use
}

func mac(secret []byte, text string) []byte {
	h := hmac.New(sha256.New, secret)
	h.Write([]byte(text))
	return h.Sum(nil)
}

func random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // it cannot fail
	return b
}

func (k *key) name() string { return hex.EncodeToString(k.id) }

// blind stands for an address in an index.
func (k *key) blind(address string) string {
	h := k.index.Get().(hash.Hash)
	defer k.index.Put(h)
	h.Reset()
	h.Write([]byte(strings.ToLower(address)))
	return string(h.Sum(nil)[:16])
}

// seal appends plain, sealed so that it opens under recordKey alone.
func (k *key) seal(to []byte, recordKey string, plain []byte) []byte {
	nonce := random(chacha20poly1305.NonceSizeX)
	to = append(append(to, k.id...), nonce...)
	return k.aead.Seal(to, nonce, plain, []byte(recordKey))
}

func (k *key) open(to []byte, recordKey string, sealed []byte) ([]byte, bool) {
	if len(sealed) < sealedStart || !bytes.HasPrefix(sealed, k.id) {
		return nil, false
	}
	plain, err := k.aead.Open(to, sealed[keyIDSize:sealedStart], sealed[sealedStart:], []byte(recordKey))
	return plain, err == nil
}

func readKey(path string) (*key, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("reading the store's key: %w", err)
	}
	defer func() { _ = f.Close() }()
	saved, err := io.ReadAll(io.LimitReader(f, 4096))
	if err != nil {
		return nil, fmt.Errorf("reading the store's key: %w", err)
	}
	k := parseKey(saved)
	if k == nil {
		return nil, fmt.Errorf("the key file %s does not hold 32 bytes in base64: put the store's key back, "+
			"or for a new store make one with `openssl rand -base64 32`", path)
	}
	return k, nil
}

// parseKey returns nil for what is not a key.
func parseKey(saved []byte) *key {
	text, _, _ := textfile.Decode(saved) // what is not text is refused below
	bare := strings.TrimRight(strings.Join(strings.Fields(text), ""), "=")
	master, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(bare))
	if err != nil || len(master) != keySize {
		return nil
	}
	aead := must(chacha20poly1305.NewX(mac(master, "keeper seal"))) // its key has the right length
	k, indexKey := &key{id: mac(master, "keeper key id")[:keyIDSize], aead: aead}, mac(master, "keeper index")
	k.index.New = func() any { return hmac.New(sha256.New, indexKey) }
	return k
}

// CheckKeyFile says why a file does not hold a key.
func CheckKeyFile(path string) error {
	_, err := readKey(path)
	return err
}

// ensureKey reads a key file, making it first if there is none.
func ensureKey(path, ownedLike string) (*key, error) {
	if k, err := readKey(path); !errors.Is(err, fs.ErrNotExist) {
		return k, err
	}
	text := base64.StdEncoding.EncodeToString(random(keySize)) + "\n"
	if err := createFile(path, []byte(text), ownedLike); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("making the key file %s: %w", path, err)
	}
	return readKey(path)
}

// newStoreKey is the key for a store that does not exist yet.
func newStoreKey(ctx context.Context, o Options) (*key, error) {
	if o.GenerateKey && o.KeySource == nil {
		return ensureKey(o.KeyFile, o.KeyFile)
	}
	k, err := lastingKey(ctx, o)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the key file %q is missing: make it with `openssl rand -base64 32`, "+
			"and keep a copy apart from the backups", o.KeyFile)
	}
	return k, err
}

// nextKeyFile is where Rekey keeps the new key until the store is sealed under it.
func nextKeyFile(keyFile string) string { return resolve(keyFile) + ".new" }

// findKey returns the key that a store's header names.
func findKey(ctx context.Context, o Options, name string) (*key, error) {
	keyFile, place := o.KeyFile, o.place()
	if o.KeySource != nil {
		return sourcedKey(ctx, o.KeySource, name, place)
	}
	k, err := readKey(keyFile)
	if err == nil && k.name() == name {
		return k, nil
	}
	if next, err := readKey(nextKeyFile(keyFile)); err == nil && next.name() == name {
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
		"point store.key_file at the right key (rekey keeps an earlier one as %[4]s.old-%[3]s)", ErrWrongKey, place, name, keyFile, k.name())
}
