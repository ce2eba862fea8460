package seal

import (
	"bytes"
	"encoding/base64"
	"testing"

	"keeper/store/internal/check"
)

func keyOf(fill byte) *Key {
	return ParseKey([]byte(base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{fill}, KeySize))))
}

func TestARecordOpensOnlyWholeAndUnderItsOwnNameAndKey(t *testing.T) {
	k := keyOf(1)
	sealed := k.Seal(nil, "ca", []byte("token"))
	plain, _ := k.Open(nil, "ca", sealed)
	check.Same(t, "opened", string(plain), "token")
	check.Same(t, "size", len(sealed), len(plain)+Overhead)

	opens := func(k *Key, name string, sealed []byte) bool {
		_, ok := k.Open(nil, name, sealed)
		return ok
	}
	check.Same(t, "under another name", opens(k, "cb", sealed), false)
	check.Same(t, "under another key", opens(keyOf(2), "ca", sealed), false)
	for i := range sealed {
		spoiled := bytes.Clone(sealed)
		spoiled[i] ^= 1
		check.Same(t, "with a bit flipped", opens(k, "ca", spoiled), false)
		check.Same(t, "cut short", opens(k, "ca", sealed[:i]), false)
	}
}

func TestAnAddressIsBlindedInAnyCaseAndByEachKeyDifferently(t *testing.T) {
	blinded := keyOf(1).Blind("É@Example.com")
	check.Same(t, "in another case", keyOf(1).Blind("é@example.com"), blinded)
	check.Same(t, "the same under another key", keyOf(2).Blind("é@example.com") == blinded, false)
}
