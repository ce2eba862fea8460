package link

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"

	"github.com/fxamacker/cbor/v2"
)

// What a sealed text is for. One kind cannot pass for another.
const (
	forLink   = "link/1"
	forSignIn = "sign-in/1"
	forStop   = "stop/1"
)

// maxSealed is more than any text that seal makes, and less than a cookie may be.
const maxSealed = 3000

var sealedText = base64.RawURLEncoding.Strict()

func seal[T Ticket | SignIn | Stop](aead cipher.AEAD, purpose string, value T) string {
	plain, err := cbor.Marshal(value)
	if err != nil {
		panic(err) // these types always encode
	}
	nonce := make([]byte, aead.NonceSize())
	_, _ = rand.Read(nonce) // it never fails
	return sealedText.EncodeToString(aead.Seal(nonce, nonce, plain, []byte(purpose)))
}

func unseal[T Ticket | SignIn | Stop](aead cipher.AEAD, purpose, text string) (value T, ok bool) {
	if len(text) > maxSealed {
		return value, false
	}
	raw, err := sealedText.DecodeString(text)
	n := aead.NonceSize()
	if err != nil || len(raw) < n {
		return value, false
	}
	plain, err := aead.Open(nil, raw[:n], raw[n:], []byte(purpose))
	ok = err == nil && cbor.Unmarshal(plain, &value) == nil
	return value, ok
}
