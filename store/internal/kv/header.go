package kv

import "github.com/go-json-experiment/json"

// Format is the version of the stored data. It rises when an older keeper could misread it.
// Format 2 has the in-flight mark in the envelope. On PostgreSQL it is the schema that keeps an older keeper out.
const Format = 2

// Header is the one record that is not sealed. It is JSON in every format.
type Header struct {
	Format int    `json:"format"`
	Key    string `json:"key"`
	State  string `json:"state,omitempty"`
	Move   string `json:"move,omitempty"` // the same at both ends of one migration
}

// ParseHeader reports whether a value is a header.
func ParseHeader(value []byte) (h Header, ok bool) {
	err := json.Unmarshal(value, &h)
	return h, err == nil && h.Format >= 1
}

// Encode returns the value to store.
func (h Header) Encode() []byte {
	value, _ := json.Marshal(h) // numbers and plain words cannot fail
	return value
}
