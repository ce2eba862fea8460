// Package seal has the store's key: it seals records, and hides what the indexes are ordered by.
package seal

import (
	"bytes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"strings"
	"sync"

	"golang.org/x/crypto/chacha20poly1305"

	"keeper/internal/base/textfile"
)

const (
	// KeySize is the length of a key in bytes.
	KeySize   = 32
	keyIDSize = 4
	// sealedStart is where the cipher text starts, after the key id and the nonce. XChaCha20's
	// nonce is long enough to be random however many records are written.
	sealedStart = keyIDSize + chacha20poly1305.NonceSizeX
	// Overhead is how much longer a record is once it is sealed.
	Overhead = sealedStart + chacha20poly1305.Overhead
)

// Key is what is derived from a key file.
type Key struct {
	id    []byte
	aead  cipher.AEAD
	index sync.Pool // of its keyed hash, which costs more to make than to use
}

// MAC is a keyed hash of text.
func MAC(secret []byte, text string) []byte {
	h := hmac.New(sha256.New, secret)
	h.Write([]byte(text))
	return h.Sum(nil)
}

// Random returns bytes that are fit for a key.
func Random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // it cannot fail
	return b
}

// Name tells the key from others, and gives nothing of it away.
func (k *Key) Name() string { return hex.EncodeToString(k.id) }

// Blind stands for an address in an index.
func (k *Key) Blind(address string) string {
	h := k.index.Get().(hash.Hash)
	defer k.index.Put(h)
	h.Reset()
	h.Write([]byte(strings.ToLower(address)))
	return string(h.Sum(nil)[:16])
}

// Seal appends plain, sealed so that it opens under recordKey alone.
func (k *Key) Seal(to []byte, recordKey string, plain []byte) []byte {
	nonce := Random(chacha20poly1305.NonceSizeX)
	to = append(append(to, k.id...), nonce...)
	return k.aead.Seal(to, nonce, plain, []byte(recordKey))
}

// Open appends what Seal was given, and reports whether sealed was sound.
func (k *Key) Open(to []byte, recordKey string, sealed []byte) ([]byte, bool) {
	if len(sealed) < sealedStart || !bytes.HasPrefix(sealed, k.id) {
		return nil, false
	}
	plain, err := k.aead.Open(to, sealed[keyIDSize:sealedStart], sealed[sealedStart:], []byte(recordKey))
	return plain, err == nil
}

// ParseKey returns nil for what is not a key.
func ParseKey(saved []byte) *Key {
	text, _, _ := textfile.Decode(saved) // what is not text is refused below
	bare := strings.TrimRight(strings.Join(strings.Fields(text), ""), "=")
	master, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(bare))
	if err != nil || len(master) != KeySize {
		return nil
	}
	aead, _ := chacha20poly1305.NewX(MAC(master, "keeper seal")) // its key has the right length
	k := &Key{id: MAC(master, "keeper key id")[:keyIDSize], aead: aead}
	indexKey := MAC(master, "keeper index")
	k.index.New = func() any { return hmac.New(sha256.New, indexKey) }
	return k
}
