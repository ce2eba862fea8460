package store

import (
	"fmt"
	"math"
	"reflect"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"

	"keeper/store/internal/kv"
	"keeper/store/internal/seal"
)

var (
	encoding = must(cbor.EncOptions{Time: cbor.TimeRFC3339NanoUTC, TextMarshaler: cbor.TextMarshalerNone}.EncMode())
	decoding = decoder(cbor.ExtraDecErrorNone)
	// strictDecoding fails at a key that this release does not know, and so finds those at no cost.
	strictDecoding = decoder(cbor.ExtraDecErrorUnknownField)

	plainBuffers = sync.Pool{New: func() any { return new([]byte) }}
)

// decoder has its limits lifted: whatever could be written must be readable.
func decoder(refuse cbor.ExtraDecErrorCond) cbor.DecMode {
	return must(cbor.DecOptions{
		UTF8: cbor.UTF8DecodeInvalid, MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32, ExtraReturnErrors: refuse,
	}.DecMode())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A codec turns records into stored values and index entries, and back, under one key.
type codec struct{ *seal.Key }

// encode returns the value to store in the place of old, and its index entries.
func (k codec) encode(old stored, record any) (value []byte, entries []string, err error) {
	recordKey := old.key
	clampTimes(reflect.ValueOf(record))
	plain, err := encoding.Marshal(record)
	if err == nil && old.foreign != nil {
		plain, err = k.keepUnknownKeys(old, record, plain)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("encoding %q: %w", nameOf(recordKey), err)
	}
	entries = appendUnknownEntries(k.entries(record), old.entries)
	for _, e := range append(entries, recordKey) {
		if len(e) > maxEntrySize {
			return nil, nil, fmt.Errorf("cannot store %.40q: its names together pass %d bytes", nameOf(recordKey), maxEntrySize)
		}
	}
	return k.wrap(recordKey, entries, plain), entries, nil
}

func (k codec) wrap(recordKey string, entries []string, plain []byte) []byte {
	return k.Seal(kv.Envelope(entries, len(plain)+seal.Overhead), recordKey, plain)
}

// maxEntrySize is within what a PostgreSQL index takes.
const maxEntrySize = 2000

// decode reports whether the value was readable.
func (k codec) decode(recordKey string, value []byte, record any) bool {
	return k.decodeWith(decoding, recordKey, value, record)
}

func (k codec) decodeWith(mode cbor.DecMode, recordKey string, value []byte, record any) bool {
	buffer := plainBuffers.Get().(*[]byte)
	defer plainBuffers.Put(buffer)
	plain, ok := k.Open((*buffer)[:0], recordKey, kv.SealedPart(value))
	if !ok {
		return false
	}
	*buffer = plain
	return unmarshal(mode, plain, value, record)
}

// unmarshal decodes the plain text of a value, and applies the value's mark.
func unmarshal(mode cbor.DecMode, plain, value []byte, record any) bool {
	if mode.Unmarshal(plain, record) != nil {
		return false
	}
	if mark, marked := kv.MarkOf(value); marked {
		if c, ok := record.(interface{ MarkInFlight(time.Time) }); ok {
			c.MarkInFlight(timeAt(mark, len(kv.MarkKind)))
		}
	}
	return true
}

var (
	firstTime = time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)
	lastTime  = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
)

// clampTimes moves times into the years that RFC 3339 can spell. An absurd expiry from a provider
// would otherwise be written, and make the record and its tokens unreadable.
func clampTimes(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		clampTimes(v.Elem())
	case reflect.Slice:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() == reflect.Struct; i++ {
			clampTimes(v.Index(i))
		}
	case reflect.Struct:
		t, ok := v.Addr().Interface().(*time.Time)
		switch {
		case !ok:
			for i := range v.NumField() {
				clampTimes(v.Field(i))
			}
		case t.Unix() > lastTime.Unix():
			*t = lastTime
		case t.Before(firstTime):
			*t = firstTime
		}
	default:
	}
}
