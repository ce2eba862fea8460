package store

import (
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// A tree is a record as any release can read it.
type tree = map[any]any

const laterKey = uint64(999)

var laterIndex = "Z" + kv.Field("later")

// The CBOR numbers that lead to each part that is tried.
var partsOfConnection = map[string][]uint64{
	"connection": {}, "account": {6}, "grant": {11}, "seen": {11, 95}, "trouble": {12}, "told": {13},
	"reach": {60}, "invited": {60, 3}, "event": {18},
}

func treeOf(t *testing.T, s *Store, key string) (root tree) {
	ok(t, s.read(t.Context(), key, &root))
	return root
}

// descend returns the part at a path, making it if it was left out. Of a list it takes the last element.
func descend(at tree, path []uint64) tree {
	for _, number := range path {
		if at[number] == nil {
			at[number] = tree{}
		}
		if list, isList := at[number].([]any); isList {
			at = list[len(list)-1].(tree)
		} else {
			at = at[number].(tree)
		}
	}
	return at
}

// writeAsLaterRelease adds a key at each path of a record, and an entry of another index.
func writeAsLaterRelease(t *testing.T, s *Store, key string, paths ...[]uint64) {
	root, w := treeOf(t, s, key), rawWrite(t, s, key)
	for _, path := range paths {
		descend(root, path)[laterKey] = "later"
	}
	w.Now = append(slices.Clone(w.Was), kv.Entry(laterIndex, key))
	w.Value = s.key.wrap(key, w.Now, must(encoding.Marshal(root)))
	ok(t, s.commit(t.Context(), []kv.Write{w}))
}

func putLaterConnection(t *testing.T, s *Store) {
	c := sample("x")
	c.Account.ID = "north"
	c.Reach.Invited.At = t0
	c.History = []connection.Event{{At: t0, Type: "first"}, {At: t0, Type: "second"}}
	put(t, s, c)
	writeAsLaterRelease(t, s, "cx", slices.Collect(maps.Values(partsOfConnection))...)
}

// lostKeys names the parts of the connection that no longer have the later release's key.
func lostKeys(t *testing.T, s *Store) (lost []string) {
	root := treeOf(t, s, "cx")
	for _, name := range slices.Sorted(maps.Keys(partsOfConnection)) {
		if descend(root, partsOfConnection[name])[laterKey] != "later" {
			lost = append(lost, name)
		}
	}
	return lost
}

func laterEntries(t *testing.T, s *Store) []string {
	return keysOf(must(s.db.Scan(t.Context(), kv.Under(laterIndex), 9)))
}

func TestUnknownKeysLastAsLongAsThePartThatHoldsThem(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		for _, c := range []struct {
			name   string
			marked bool
			edit   func(*connection.Connection)
			lost   []string
		}{
			{"a new label", false, func(c *connection.Connection) { c.Label = "fleet" }, nil},
			{"a failure", true, func(c *connection.Connection) { c.Trouble = connection.Trouble{Failures: 1} }, nil},
			{"a success", true, func(c *connection.Connection) {
				c.Grant.AccessToken = "next"
				c.Trouble = connection.Trouble{}
			}, []string{"trouble"}},
			{"a new grant", false, func(c *connection.Connection) { c.Generation++ }, []string{"grant", "seen", "told", "trouble"}},
			{"a new address", false, func(c *connection.Connection) { c.LinkEpoch++ }, []string{"told"}},
			{"another account", false, func(c *connection.Connection) { c.Account.ID = "south" }, []string{"account"}},
			{"an invitation that ends", false, func(c *connection.Connection) { c.Reach.Invited = connection.Invited{} }, []string{"invited"}},
			{"a history that moves up", false, func(c *connection.Connection) { c.History = c.History[1:] }, nil},
		} {
			putLaterConnection(t, s)
			if c.marked {
				ok(t, s.Update(ctx, "x", markInFlight))
			}
			var want *connection.Connection
			ok(t, s.Update(ctx, "x", func(e *Edit) error {
				c.edit(e.Connection)
				want = e.Connection
				return nil
			}))
			same(t, "lost by "+c.name, lostKeys(t, s), c.lost)
			same(t, "known keys after "+c.name, must(s.Get(ctx, "x")), want)
			same(t, "entries after "+c.name, laterEntries(t, s), []string{"cx"})

			ok(t, s.Update(ctx, "x", func(e *Edit) error { e.Connection = nil; return nil }))
			same(t, "entries after a removal", laterEntries(t, s), nil)
		}
	})
}

func TestUnknownKeysOfNoticesAndProvidersOutlastEachKindOfWrite(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		credentials := []uint64{1}
		setProvider(t, s, &blame.ProviderState{Credentials: []blame.Credentials{{Fingerprint: "a"}, {Fingerprint: "b"}}}, mail("m", t0))
		writeAsLaterRelease(t, s, "pbooks", nil, credentials)
		writeAsLaterRelease(t, s, "nm", nil)

		setProvider(t, s, &blame.ProviderState{Credentials: []blame.Credentials{{Fingerprint: "b", Proven: true}}})
		ok(t, s.PutNotices(ctx, mail("m", t0.Add(time.Hour))))
		ok(t, s.ReviseNotices(ctx, mail("m", t0.Add(day))))
		ok(t, s.Rewind(ctx, t0))
		for what, part := range map[string]tree{
			"notice": treeOf(t, s, "nm"), "provider": treeOf(t, s, "pbooks"), "credentials": descend(treeOf(t, s, "pbooks"), credentials),
		} {
			same(t, what, part[laterKey], "later")
		}
		same(t, "due", noticeKeys(must(s.DueNotices(ctx, "mail", t0, 9))), []string{"m"})
		same(t, "proven", must(s.ProviderState(ctx, "books")).Credentials[0].Proven, true)
	})
}

func TestWhatIsUnknownOutlastsMaintenance(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		putLaterConnection(t, s)
		ok(t, s.Update(ctx, "x", markInFlight))
		ok(t, s.transact(ctx, false, func(c *change) error { return c.put(stored{key: "zlater"}, &[]string{"a record of another kind"}) }))
		saved := backup(t, s, func() {})
		ok(t, s.Close())
		wantKept := func(after string, o Options, entries ...string) {
			s := open(t, o)
			var record []string
			ok(t, s.read(ctx, "zlater", &record))
			same(t, "record after "+after, record, []string{"a record of another kind"})
			same(t, "keys lost by "+after, lostKeys(t, s), nil)
			same(t, "entries after "+after, laterEntries(t, s), entries)
			ok(t, s.Close())
		}

		file := fileOptions(t)
		file.KeyFile = o.KeyFile
		must(Migrate(ctx, o, file))
		wantKept("a migration", file, "cx")
		must(Restore(ctx, o, saved))
		wantKept("a restore", o, "cx")
		must(Rekey(ctx, o))
		wantKept("a rekey", o) // they may hold hashes under the old key
	})
}

// A field without a number would be taken for unknown, and its old value would come back.
func TestNoFieldOfThisReleaseIsTakenForUnknown(t *testing.T) {
	for key, record := range map[string]any{
		"cx": filled[connection.Connection](), "nx": filled[connection.Notice](), "px": filled[blame.ProviderState](),
	} {
		whole := part{reflect.ValueOf(record), must(encoding.Marshal(record))}
		same(t, "unknown in "+key, must(merger{}.merge(whole, whole)), nil)
	}
}
