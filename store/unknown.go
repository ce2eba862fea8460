package store

import (
	"bytes"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// A node keeps what a later release has stored and it does not know itself, so that the two can work side by side.
// Only a record that has such keys comes this way, and only when it is written.

// appendUnknownEntries keeps the entries of indexes that this release does not know. It cannot work them out
// again, so they stay as they were until the record is deleted.
func appendUnknownEntries(entries, old []string) []string {
	for _, e := range old {
		if e != "" && !kv.IsMark(e) && !strings.Contains(knownIndexes, e[:1]) {
			entries = append(entries, e)
		}
	}
	return entries
}

// keepUnknownKeys adds to plain, which encodes record, the keys of old that still belong in it.
func (k codec) keepUnknownKeys(old stored, record any, plain []byte) ([]byte, error) {
	was := newRecord(old.key)
	before, opened := k.Open(nil, old.key, kv.SealedPart(old.foreign))
	if !opened || !unmarshal(decoding, before, old.foreign, was) {
		return nil, ErrUnreadable
	}
	var m merger
	if c, ok := was.(*connection.Connection); ok {
		now := record.(*connection.Connection)
		m.newGeneration = c.Generation != now.Generation
		m.newAddress = c.LinkEpoch != now.LinkEpoch
	}
	merged, err := m.merge(part{reflect.ValueOf(was), before}, part{reflect.ValueOf(record), plain})
	if merged == nil {
		return plain, err
	}
	return merged, err
}

// A merger carries unknown keys through one write.
type merger struct{ newGeneration, newAddress bool }

// samePart reports whether now is the part that was, perhaps edited. If a rule has reset or replaced the part,
// the later release would have cleared its own keys too, and they must not be taken to describe the new one.
func (m merger) samePart(was, now reflect.Value) bool {
	emptied := now.IsZero() && !was.IsZero()
	switch was := was.Interface().(type) {
	case connection.Connection, connection.Notice, blame.ProviderState, connection.Reach, connection.Listed, connection.Seen:
		return true // these last as long as what holds them
	case connection.Grant:
		now := now.Interface().(connection.Grant)
		swapped := !was.AuthorizedAt.Equal(now.AuthorizedAt) && was.AccessToken != now.AccessToken // as for its Former
		return !m.newGeneration && !swapped && !emptied
	case connection.Trouble:
		return !m.newGeneration && !emptied
	case connection.Told:
		return !m.newGeneration && !m.newAddress && !emptied
	case connection.Invited:
		return was.At.Equal(now.Interface().(connection.Invited).At)
	case blame.Credentials:
		return was.Fingerprint == now.Interface().(blame.Credentials).Fingerprint
	}
	// Any other is a value, such as an Account or an Event, which is replaced and never edited.
	return bytes.Equal(must(encoding.Marshal(was.Interface())), must(encoding.Marshal(now.Interface())))
}

// A part is a record or something in it, and its encoding, which is nil if it was left out.
type part struct {
	value   reflect.Value
	encoded cbor.RawMessage
}

// merge returns the encoding of now with the unknown keys of was, or nil if there are none to keep.
func (m merger) merge(was, now part) (cbor.RawMessage, error) {
	was.value = reflect.Indirect(was.value)
	now.value = reflect.Indirect(now.value)
	switch {
	case !was.value.IsValid() || !now.value.IsValid():
		return nil, nil
	case was.value.Kind() == reflect.Slice && hasKeys(was.value.Type().Elem()):
		return m.mergeList(was, now)
	case hasKeys(was.value.Type()) && m.samePart(was.value, now.value):
		return m.mergeStruct(was, now)
	}
	return nil, nil
}

func (m merger) mergeStruct(was, now part) (cbor.RawMessage, error) {
	before, after := map[any]cbor.RawMessage{}, map[any]cbor.RawMessage{}
	if err := errors.Join(was.split(&before), now.split(&after)); err != nil {
		return nil, err
	}
	fields := fieldsByKey(was.value.Type())
	changed := false
	for key, kept := range before {
		if index, known := fields[key]; known {
			var err error
			kept, err = m.merge(part{was.value.FieldByIndex(index), kept}, part{now.value.FieldByIndex(index), after[key]})
			if err != nil {
				return nil, err
			}
		}
		if kept != nil {
			after[key] = kept
			changed = true
		}
	}
	if !changed {
		return nil, nil
	}
	return encoding.Marshal(after)
}

// mergeList follows each element to its new place.
func (m merger) mergeList(was, now part) (cbor.RawMessage, error) {
	var before, after []cbor.RawMessage
	if err := errors.Join(was.split(&before), now.split(&after)); err != nil {
		return nil, err
	}
	changed := false
	for j := range after {
		for i := range before {
			if before[i] == nil || !m.samePart(was.value.Index(i), now.value.Index(j)) {
				continue
			}
			kept, err := m.mergeStruct(part{was.value.Index(i), before[i]}, part{now.value.Index(j), after[j]})
			if err != nil {
				return nil, err
			}
			if kept != nil {
				after[j] = kept
				changed = true
			}
			before[i] = nil
			break
		}
	}
	if !changed {
		return nil, nil
	}
	return encoding.Marshal(after)
}

// split decodes the part by one level.
func (p part) split(into any) error {
	if p.encoded == nil {
		return nil
	}
	return decoding.Unmarshal(p.encoded, into)
}

// hasKeys reports whether a type is stored as numbered fields.
func hasKeys(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t != reflect.TypeFor[time.Time]()
}

// fieldsByKey finds the field of each number, in embedded structs too. Its keys are as the decoder gives a map's.
func fieldsByKey(t reflect.Type) map[any][]int {
	fields := map[any][]int{}
	for _, f := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(f.Tag.Get("cbor"), ",")
		if number, err := strconv.ParseUint(name, 10, 64); err == nil {
			fields[number] = f.Index
		}
	}
	return fields
}
