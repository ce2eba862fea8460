package bolt

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"keeper/store/internal/check"
	"keeper/store/internal/kv"
	"keeper/store/internal/kv/kvtest"
)

func tokenPrefix(token string) string { return "K" + kv.Field("") + token }

func byToken(token, key string) string { return kv.Entry(tokenPrefix(token), key) }

// leaveJournal has the token of "ca" go from "old" to "new" as the earlier release did it, with the index left behind.
// It adds so many moves of records since deleted that a drain takes two transactions.
func leaveJournal(t *testing.T, db *DB) {
	check.OK(t, db.Commit(t.Context(), []kv.Write{kvtest.New("ca", byToken("old", "ca"))}))
	check.OK(t, db.write(func(tx *bbolt.Tx) error {
		moves := kv.Field("-"+byToken("old", "ca")) + kv.Field("+"+byToken("new", "ca"))
		var filler strings.Builder
		for i := range drainBatch {
			filler.WriteString(kv.Field("-" + byToken(fmt.Sprint("nothing", i), "cgone")))
		}
		journal := check.Must(tx.CreateBucket(journalBucket))
		return errors.Join(
			tx.Bucket(recordsBucket).Put([]byte("ca"), kvtest.New("ca", byToken("new", "ca")).Value),
			journal.Put([]byte("a1"), []byte(filler.String())),
			journal.Put([]byte("a2"), []byte("\x00\x00\x00\x01+\x00\x03+B?\xff\xff+")), // junk
			journal.Put([]byte("b1"), []byte(moves)))
	}))
}

func hasJournal(t *testing.T, db *DB) (has bool) {
	check.OK(t, db.read(journalBucket, func(journal *bbolt.Bucket) { has = journal != nil }))
	return has
}

func TestADrainThatWasCutShortIsFinishedAndUndoesNoLaterCommit(t *testing.T) {
	site, db := create(t)
	leaveJournal(t, db)
	check.OK(t, db.write(func(tx *bbolt.Tx) error { return settleEntries(tx, []string{byToken("new", "ca")}) }))
	check.OK(t, kvtest.Update(db, "ca", func(w *kv.Write) {
		newest := kvtest.New("ca", byToken("newest", "ca"))
		w.Value = newest.Value
		w.Now = newest.Now
	}))

	check.Must(site.Open(t.Context()))
	check.Same(t, "a journal is left", hasJournal(t, site.db), false)
	check.Same(t, "entries", check.Must(site.db.Scan(t.Context(), kv.Under("K"), 9)), []string{byToken("newest", "ca")})
}
