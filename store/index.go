package store

import (
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"keeper/internal/rules/connection"
)

// A record's key is its kind and then its name.
const (
	connectionKind = "c"
	noticeKind     = "n"
	onceKind       = "o"
	providerKind   = "p"

	headerKey  = "!header"
	linkKeyKey = "!link"
	probeKey   = "!probe"
)

// An index entry is: the index, a group as a field, what orders it, the record's key, a zero byte
// and the key's length. The backends count the entries of each group that is not empty.
const (
	bySetAside  = "A" // group: "-"
	byBoth      = "B" // group: provider, status
	byAccount   = "C" // order: keyed hash
	byEnding    = "D" // group: day; order: time
	byEmail     = "E" // order: keyed hash
	byRefusal   = "F" // group: provider, confirmed, minute; order: time
	byHold      = "H" // group: provider, hold
	byToken     = "K" // order: keyed hash
	byResult    = "M" // group: provider, result, day, span; order: time
	byBackup    = "N" // order: keyed hash
	byDelivery  = "Q" // group: channel; order: not an alert, due time
	byReminder  = "R" // order: time
	byRecipient = "T" // order: keyed hash, due time
	byWork      = "W" // order: provider, urgent, due time, idle expiry
	byGivenUp   = "X" // group: channel; order: time
)

const (
	stampSize = 12
	day       = 24 * time.Hour
)

// never sorts after every stamp.
var never = strings.Repeat("\xff", stampSize)

func size16(n int) string { return string([]byte{byte(n >> 8), byte(n)}) }

func field(s string) string { return size16(len(s)) + s }

// cutField undoes field.
func cutField(s string) (value, rest string) {
	if len(s) < 2 {
		return "", ""
	}
	end := min(len(s), 2+int(s[0])<<8+int(s[1]))
	return s[2:end], s[end:]
}

func flag(b bool) string {
	if b {
		return "1"
	}
	return "0"
}

// stamp sorts as t does, to the nanosecond, in any year.
func stamp(t time.Time) string {
	var b [stampSize]byte
	binary.BigEndian.PutUint64(b[:], uint64(t.Unix())^1<<63)
	binary.BigEndian.PutUint32(b[8:], uint32(t.Nanosecond()))
	return string(b[:])
}

// timeAt reads the stamp at offset.
func timeAt(s string, offset int) time.Time {
	var b [stampSize]byte
	copy(b[:], s[min(offset, len(s)):])
	return time.Unix(int64(binary.BigEndian.Uint64(b[:])^1<<63), int64(binary.BigEndian.Uint32(b[8:]))).UTC()
}

func entry(prefix, key string) string { return prefix + key + "\x00" + size16(len(key)) }

// keyOf returns the key of the record that an entry stands for.
func keyOf[T string | []byte](entry T) T {
	end := len(entry) - 3
	if end < 0 {
		return entry[:0]
	}
	return entry[max(0, end-int(entry[end+1])<<8-int(entry[end+2])):end]
}

// nameOf drops the kind from a key.
func nameOf(key string) string { return key[min(1, len(key)):] }

// groupOf returns the prefix under which an entry is counted, or nothing.
func groupOf(entry string) string {
	if group, _ := cutField(nameOf(entry)); group != "" {
		return entry[:3+len(group)]
	}
	return ""
}

// through is the entries under prefix whose next part is a time no later than t.
func through(prefix string, t time.Time) span {
	return span{from: prefix, to: under(prefix + stamp(t)).to}
}

func ungrouped(index, order string) string { return index + field("") + order }

func bothPrefix(provider string, status connection.Status) string {
	return byBoth + field(field(provider)+string(status))
}

func holdPrefix(provider string, hold connection.Hold) string {
	return byHold + field(field(provider)+string(hold))
}

func (q Queue) prefix() string { return ungrouped(byWork, field(q.Provider)+flag(q.Urgent)) }

func setAsideEntry(key string) string { return entry(bySetAside+field("-"), key) }

// timeline is an index by time that is counted in buckets, so that a long range is cheap to count.
type timeline struct {
	prefix string
	bucket time.Duration
}

func newTimeline(index, group string, bucket time.Duration) timeline {
	return timeline{index + size16(len(group)+stampSize) + group, bucket}
}

var endings = newTimeline(byEnding, "", day)

func refusals(provider string, confirmed bool) timeline {
	return newTimeline(byRefusal, field(provider)+flag(confirmed), time.Minute)
}

func (l timeline) group(t time.Time) string { return l.prefix + stamp(t.Truncate(l.bucket)) }

func (l timeline) at(t time.Time) string { return l.group(t) + stamp(t) }

func (k *key) connectionEntries(c *connection.Connection) []string {
	entries := append(make([]string, 0, 7), bothPrefix(c.Provider, c.Status), ungrouped(byEmail, k.blind(c.Email)))
	if c.Account.ID != "" {
		entries = append(entries, ungrouped(byAccount, k.blind(c.Account.ID)))
	}
	for _, digest := range c.TokenDigests() {
		entries = append(entries, k.tokenPrefix(digest))
	}
	for _, m := range c.Reach.Marks {
		if prefix := markPrefix(c.Provider, m); !slices.Contains(entries, prefix) {
			entries = append(entries, prefix)
		}
	}
	if c.BackupEmail != "" {
		entries = append(entries, ungrouped(byBackup, k.blind(c.BackupEmail)))
	}
	if at := c.EndsAt(); !at.IsZero() {
		entries = append(entries, endings.at(at))
	}
	if at := c.SuspectSince(); !at.IsZero() {
		entries = append(entries, refusals(c.Provider, c.Trouble.Confirmed).at(at))
	}
	if hold := c.Trouble.Hold(); hold != connection.NotHeld {
		entries = append(entries, holdPrefix(c.Provider, hold))
	}
	if !c.NextRemindAt.IsZero() {
		entries = append(entries, ungrouped(byReminder, stamp(c.NextRemindAt)))
	}
	if !c.NextRefreshAt.IsZero() {
		entries = append(entries, workPrefix(c))
	}
	for i, prefix := range entries {
		entries[i] = entry(prefix, connectionKind+c.ID)
	}
	return entries
}

func workPrefix(c *connection.Connection) string {
	rank := never
	if at := c.Grant.IdleExpiresAt; !at.IsZero() {
		rank = stamp(at)
	}
	return Queue{c.Provider, c.Urgent()}.prefix() + stamp(c.NextRefreshAt) + rank
}

func (k *key) noticeEntries(n *connection.Notice) []string {
	key := noticeKind + n.Key
	if !n.RefusedAt.IsZero() {
		return []string{entry(byGivenUp+field(n.Channel)+stamp(n.RefusedAt), key)}
	}
	entries := []string{entry(byDelivery+field(n.Channel)+flag(n.Kind != connection.Alert)+stamp(n.DueAt), key)}
	if n.To != "" {
		entries = append(entries, entry(ungrouped(byRecipient, k.blind(n.To))+stamp(n.DueAt), key))
	}
	return entries
}

// entries derives a record's index entries.
func (k *key) entries(record any) []string {
	switch r := record.(type) {
	case *connection.Connection:
		return k.connectionEntries(r)
	case *connection.Notice:
		return k.noticeEntries(r)
	}
	return nil
}

func isWork(entry string) bool { return strings.HasPrefix(entry, byWork) }
