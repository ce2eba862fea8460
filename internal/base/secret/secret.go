// Package secret owns the type that tokens, codes and passwords travel in.
package secret

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
)

// Mask is what a secret prints as.
const Mask = "[secret]"

// Value is text that prints, logs and marshals masked. Only Reveal gives it up.
type Value string

// New returns an unguessable value that is safe in a URL.
func New() Value { return Value(rand.Text() + rand.Text()) }

// Reveal returns the text itself.
func (v Value) Reveal() string { return string(v) }

// Digest identifies the value without holding it.
func (v Value) Digest() string {
	sum := sha256.Sum256(append(make([]byte, 0, 2<<10), v...)) // on the stack, for most tokens
	return hex.EncodeToString(sum[:16])
}

func (v Value) String() string { return Mask }

// Format masks the value under every fmt verb.
func (v Value) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, Mask) }

// LogValue masks the value in slog.
func (v Value) LogValue() slog.Value { return slog.StringValue(Mask) }

// MarshalText masks the value in JSON and TOML.
func (v Value) MarshalText() ([]byte, error) { return []byte(Mask), nil }
