package store

import (
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"keeper/store/internal/kv"
	"keeper/store/internal/seal"
)

// A node notes which PostgreSQL store it uses, in its state folder. A wrong URL or a lost database would otherwise
// give it an empty store, in which it would answer 404 and look healthy while every grant lapsed.
const knownFile = "store.id"

// replacedMark, and a store's id, says that a restore or a migration was put in that store's place.
const replacedMark = "replaced/"

// id outlasts Rekey, Migrate, Backup and Restore, as the link key does.
func (s *Store) id() string { return hex.EncodeToString(seal.MAC(s.linkKey, "keeper store id")[:8]) }

func (o Options) knownPath() string { return filepath.Join(o.StateDir, knownFile) }

// known returns the id that this node has noted, if any.
func (o Options) known() string {
	if o.StateDir == "" {
		return ""
	}
	id, _ := os.ReadFile(o.knownPath())
	return strings.TrimSpace(string(id))
}

func (o Options) forget() {
	if o.StateDir != "" {
		_ = os.Remove(o.knownPath()) // if it stays, the refusal names it
	}
}

// refuseIfKnown refuses to start an empty store on a node that has had another.
func (o Options) refuseIfKnown() error {
	if o.known() == "" {
		return nil
	}
	return fmt.Errorf("%s is empty, but this node has used a store in PostgreSQL: check store.postgres_url, or put a backup there "+
		"with `keeper restore FILE`; to start again with no connections, delete %s", o.place(), o.knownPath())
}

// recognise refuses a store other than the one that this node has used.
func (s *Store) recognise(ctx context.Context) error {
	o := s.options
	known := o.known()
	if known == "" || known == s.id() {
		return nil
	}
	if replaced, err := s.Last(ctx, replacedMark+known); err != nil || !replaced.IsZero() {
		return err
	}
	return fmt.Errorf("%s is not the store that this node has used: check store.postgres_url; "+
		"if you mean to change stores, delete %s", o.place(), o.knownPath())
}

// markReplaced lets the nodes that knew the store with the given id, which held no connections, take db for it.
func markReplaced(ctx context.Context, db kv.Backend, k *seal.Key, id string) error {
	if id == "" {
		return nil
	}
	_, err := newStore(db, k, Options{}).Once(ctx, replacedMark+id, time.Now())
	return err
}
