package store

import (
	"reflect"
	"slices"

	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// Every refresh begins with a write that only marks its connection as in flight. That write replaces the record's
// envelope and leaves the sealed part alone. The envelope then starts with a mark, which has the time and is in no
// index, and whoever decodes the connection finds it marked. The next write seals it whole again.

// onlyMarked reports whether an edit has done nothing to a connection but mark it as in flight.
// was is a shallow copy from before the edit.
func onlyMarked(was, now *connection.Connection) bool {
	if !was.Trouble.InFlightAt.IsZero() || now.Trouble.InFlightAt.IsZero() {
		return false
	}
	was.MarkInFlight(now.Trouble.InFlightAt)
	return reflect.DeepEqual(was, now)
}

// markedTokenBytes is what fits, with the rest of an answer, in the room that the state folder sets aside for each.
const markedTokenBytes = 7 << 10

// markWillDo reports whether a refresh may be sent with only a mark written. Room for a mark does not show that there
// is room for the result, so the store must be taking writes, and the result must have somewhere to wait if it stops.
func (c *change) markWillDo(was *connection.Connection) bool {
	return !c.inDoubt && len(was.Grant.AccessToken)+len(was.Grant.RefreshToken) <= markedTokenBytes
}

// mark writes a connection for which onlyMarked holds.
func (c *change) mark(old stored, marked *connection.Connection) {
	entries := append(make([]string, 0, len(old.entries)+2), kv.MarkKind+stamp(marked.Trouble.InFlightAt))
	entries = append(slices.DeleteFunc(append(entries, old.entries...), kv.IsWork), kv.Entry(workPrefix(marked), old.key))
	c.set(old, kv.Envelope(entries, 0), entries)
	c.writes[len(c.writes)-1].Keep = old.sealedSize
}
