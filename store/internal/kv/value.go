package kv

import (
	"crypto/rand"
	"encoding/binary"
	"hash/crc32"
)

// A stored value is: a random version, the length of the entries, the record's index entries,
// their checksum, and the sealed record. The entries are outside the seal so that a damaged
// record can still be taken out of the index.
const (
	versionSize  = 8
	entriesStart = versionSize + 4
)

// VersionOf is never 0, which stands for an absent record.
func VersionOf(value []byte) int64 {
	var b [versionSize]byte
	copy(b[:], value)
	return int64(binary.BigEndian.Uint64(b[:]) | 1)
}

// Envelope starts a value, with room for a sealed record of the given size.
func Envelope(entries []string, room int) []byte {
	size := 0
	for _, e := range entries {
		size += 2 + len(e)
	}
	value := make([]byte, versionSize, entriesStart+size+crc32.Size+room)
	_, _ = rand.Read(value) // it cannot fail
	value = binary.BigEndian.AppendUint32(value, uint32(size))
	for _, e := range entries {
		value = append(append(value, Size16(len(e))...), e...)
	}
	return binary.BigEndian.AppendUint32(value, crc32.ChecksumIEEE(value[versionSize:]))
}

// SealedPart is nil if the value is too damaged to tell.
func SealedPart(value []byte) []byte {
	if len(value) < entriesStart {
		return nil
	}
	start := entriesStart + int64(binary.BigEndian.Uint32(value[versionSize:])) + crc32.Size
	if start > int64(len(value)) {
		return nil
	}
	return value[start:]
}

// EntriesOf returns the entries in a value's envelope, unless that is damaged.
func EntriesOf(value []byte) (entries []string, ok bool) {
	sealed := SealedPart(value)
	if sealed == nil {
		return nil, false
	}
	end := len(value) - len(sealed) - crc32.Size
	if crc32.ChecksumIEEE(value[versionSize:end]) != binary.BigEndian.Uint32(value[end:]) {
		return nil, false
	}
	for rest := string(value[entriesStart:end]); rest != ""; {
		var e string
		e, rest = CutField(rest)
		entries = append(entries, e)
	}
	return entries, true
}

// MarkOf returns the first entry of a value, if that is a mark.
func MarkOf(value []byte) (mark string, marked bool) {
	if first := entriesStart + 2; len(value) <= first || value[first] != MarkKind[0] {
		return "", false
	}
	entries, _ := EntriesOf(value)
	if len(entries) == 0 || !IsMark(entries[0]) {
		return "", false
	}
	return entries[0], true
}
