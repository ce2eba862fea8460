package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/jackc/pgx/v5"
)

// format is the version of the stored data. It rises when an older keeper could misread it.
// Format 2 has the in-flight mark in the envelope. On PostgreSQL it is the schema that keeps an older keeper out.
const format = 2

// header is the one record that is not sealed. It is JSON in every format.
type header struct {
	Format int    `json:"format"`
	Key    string `json:"key"`
	State  string `json:"state,omitempty"`
	Move   string `json:"move,omitempty"` // the same at both ends of one migration
}

// The states of a store that must not be used.
const (
	copying = "copying"
	moved   = "moved"
)

var errNoStore = errors.New("there is no store")

// Open opens a store, creating it if there has never been one. It replaces nothing that it cannot read.
func Open(ctx context.Context, o Options) (*Store, error) {
	site, err := enter(ctx, o, false)
	if err != nil {
		return nil, err
	}
	s, err := openOrCreate(ctx, site, o)
	if err != nil {
		site.leave()
		return nil, err
	}
	s.remember()
	if o.RequireCaller { // only now: opening, like all maintenance, is the key holder's
		s.db = callerOnly{s.db}
	}
	if !o.shared() {
		s.cache = newTokenCache(cacheBytes)
	}
	return s, nil
}

// site is the place of a store, held against maintenance by others, whether or not a store is there.
type site interface {
	// open returns errNoStore if there has never been one. Closing the backend leaves the site.
	open(ctx context.Context) (backend, error)
	// create makes the first records, unless another node just has.
	create(ctx context.Context, first []write) error
	// replace puts what fill writes in the place of what is there, wholly or not at all.
	replace(ctx context.Context, fill func(backend) error) error
	// rewrite is replace, for a fill that reads the records of the open store.
	rewrite(ctx context.Context, fill func(old, next backend) error) error
	leave()
}

func enter(ctx context.Context, o Options, alone bool) (site, error) {
	if o.shared() {
		return enterPostgres(ctx, o, alone)
	}
	return enterFile(o)
}

func openOrCreate(ctx context.Context, site site, o Options) (*Store, error) {
	db, err := site.open(ctx)
	if errors.Is(err, errNoStore) {
		if err = create(ctx, site, o); err == nil {
			db, err = site.open(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	return attachLive(ctx, db, o)
}

func create(ctx context.Context, site site, o Options) error {
	if err := o.mayCreate(); err != nil {
		return err
	}
	k, err := newStoreKey(ctx, o)
	if err != nil {
		return err
	}
	first, err := firstRecords(k, random(32), header{})
	if err != nil {
		return err
	}
	return site.create(ctx, first)
}

func firstRecords(k *key, linkKey []byte, h header) ([]write, error) {
	h.Format, h.Key = format, k.name()
	link, _, err := k.encode(linkKeyKey, linkKey)
	return []write{{key: headerKey, value: must(json.Marshal(h))}, {key: linkKeyKey, value: link}}, err
}

func readHeader(ctx context.Context, db backend, place string) (h header, version int64, err error) {
	var bad error
	err = db.view(ctx, []string{headerKey}, func(_ int, v int64, value []byte) {
		version, bad = v, json.Unmarshal(value, &h)
	})
	switch {
	case err != nil:
	case h.Format > format:
		err = fmt.Errorf("%s has format %d, and this keeper reads up to %d: run a newer keeper", place, h.Format, format)
	case bad != nil || h.Format < 1:
		err = damaged(place, "its header is missing or unreadable")
	}
	return h, version, err
}

// damage is the error for a store that is harmed beyond single records.
type damage struct{ place, how string }

func damaged(place, how string) error { return &damage{place, how} }

func (d *damage) Error() string {
	return fmt.Sprintf("%s is damaged (%s) and has been left as it is: put a backup in its place with `keeper restore FILE`", d.place, d.how)
}

// usable refuses either end of a migration that must not refresh.
func (h header) usable(place string) error {
	switch h.State {
	case "":
		return nil
	case moved:
		return fmt.Errorf("%s was migrated away, and its tokens may have been spent since: point [store] at the "+
			"new place, or run `keeper migrate` again if it was interrupted", place)
	}
	return fmt.Errorf("%s is an unfinished copy: run `keeper migrate` again", place)
}

func attachLive(ctx context.Context, db backend, o Options) (*Store, error) {
	s, h, err := attach(ctx, db, o)
	if err := h.usable(o.place()); err != nil {
		return nil, err
	}
	if err != nil {
		return nil, err
	}
	return s, s.recognise(ctx)
}

// attach finds the key to a store, whatever its state.
func attach(ctx context.Context, db backend, o Options) (*Store, header, error) {
	h, _, err := readHeader(ctx, db, o.place())
	if err != nil {
		return nil, header{}, err
	}
	s := &Store{db: db, options: o, indexing: make(chan struct{}, 1)}
	if s.key, err = findKey(ctx, o, h.Key); err != nil {
		return nil, h, err
	}
	err = s.read(ctx, linkKeyKey, &s.linkKey)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnreadable) {
		err = damaged(o.place(), "its link key is unreadable")
	}
	return s, h, err
}

// Exists reports whether there is a store that Open would take as it is, with nothing created or migrated.
func Exists(ctx context.Context, o Options) bool {
	if !o.shared() {
		_, err := os.Stat(o.Path)
		return err == nil
	}
	d, err := newDialer(o.PostgresURL.Reveal())
	if err != nil {
		return false
	}
	var version []string
	err = d.with(ctx, func(conn *pgx.Conn) (err error) {
		version, err = row(ctx, conn.PgConn(), `SELECT max(version) FROM keeper_schema WHERE EXISTS (SELECT FROM keeper_records)`)
		return err
	})
	return err == nil && version[0] == strconv.Itoa(len(schemaSteps))
}
