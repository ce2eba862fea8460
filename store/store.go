// Package store owns what keeper keeps: connections, the outbox and what it knows of providers,
// sealed, in a bbolt file or in PostgreSQL.
//
// Writes are optimistic. A callback sees the record as it is, and runs again if the record changed
// before the commit, so it must be repeatable, and must not itself write to the store.
package store

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/base/timescale"
)

// The errors that callers act on.
var (
	ErrNotFound   = errors.New("no such connection")
	ErrUnreadable = errors.New("the stored record is damaged")
	ErrBusy       = errors.New("the store is in use by another keeper process")
	ErrLeased     = errors.New("another node holds the connection's lease")
	// ErrTokenTaken fails a commit whose Edit.Sole is another connection's.
	ErrTokenTaken = errors.New("another connection has that refresh token")
	// ErrUnavailable marks an error that may pass with no change to this node: the database is down, silent, full or
	// read-only, or nodes of an earlier release have yet to stop. A wrong password, name or certificate is not one.
	ErrUnavailable = errors.New("the store is unavailable for now")
	// ErrUnchanged is for a callback to return: nothing is written, and the call succeeds.
	ErrUnchanged = errors.New("nothing to change")
)

// Options says where a store is.
type Options struct {
	Path        string       // the bbolt file, unless PostgresURL is set
	PostgresURL secret.Value // a URL or a keyword string, as libpq takes them
	KeyFile     string       // 32 bytes in base64
	GenerateKey bool         // make a missing KeyFile, for a new store only
	KeySource   KeySource    // if set, it stands in for KeyFile
	StateDir    string       // if set, the node notes there which store it uses, and refuses another

	// RequireCaller has an open store refuse to read or write records for a context that names no caller.
	// Without it, such a context may do everything.
	RequireCaller bool

	NoSync       bool         // for simulations: commits do not wait for the disk
	BeforeCommit func() error // for tests: runs before each commit, and an error fails it
}

func (o Options) shared() bool { return o.PostgresURL != "" }

// place names the store in messages. A URL may hold a password, so it is never shown.
func (o Options) place() string {
	if o.shared() {
		return "the PostgreSQL store"
	}
	return o.Path
}

// Store is safe for concurrent use. Each Store is one node: it owns its leases and locks.
type Store struct {
	db      backend
	key     *key
	linkKey []byte
	options Options
	cache   *tokenCache // nil if other nodes may write too

	turn     sync.RWMutex  // held to write by a large update that keeps losing to small ones
	failed   atomic.Int64  // the size of a commit that failed since the last good Probe
	backlogs sync.Map      // Queue to *backlog
	indexing chan struct{} // held to build the index by token
	states   sync.Map      // a provider's name to its *decodedState

	stateWrites atomic.Uint64 // how many commits of a provider's state have ended
}

// Close waits for commits that have started, and lets go of the store.
func (s *Store) Close() error {
	defer s.cache.empty()
	return s.db.close()
}

// Shared reports whether other nodes may be using the store too.
func (s *Store) Shared() bool { return s.options.shared() }

// Tuning is what suits a kind of store. Jobs go by these figures, and never ask which kind they have.
type Tuning struct {
	// Poll is how often to look for work that another node has left undone. It is zero with no other nodes.
	Poll time.Duration
	// Failover is how long the store may be away before that is worth an alert.
	Failover time.Duration
	// Linger is how long a node that is told to stop goes on trying to store the answers that it has saved in its state folder.
	Linger time.Duration
	// Hang is how long a commit may take before its answer is saved there.
	Hang time.Duration
	// Absence is how long another node may be away and still be counted on. It is zero with no other nodes.
	Absence time.Duration
	// LeaseAhead is how many leases may be taken ahead of their use, for each one in use. Among
	// nodes none may: a lease must not run down in a queue.
	LeaseAhead float64
	// BusyWriters is how many background writes may share a commit while callers are waiting for commits too.
	BusyWriters int
	// Announce is how often a node announces itself and looks for hazards. Zero means never.
	Announce time.Duration
}

// Tuning returns the figures for this store.
func (s *Store) Tuning() Tuning {
	if s.Shared() {
		return Tuning{
			Poll:        timescale.Of(time.Second),
			Failover:    timescale.Of(25 * time.Second),
			Linger:      timescale.Of(45 * time.Second),
			Hang:        timescale.Of(500 * time.Millisecond),
			Absence:     7 * day,
			BusyWriters: math.MaxInt,
			Announce:    announceEvery,
		}
	}
	return Tuning{Hang: timescale.Of(2 * time.Second), LeaseAhead: 0.5, BusyWriters: 12}
}

// LeaseAge is how much has run down of a lease or a lock that was taken at a given time. With no other
// node to take over, that is nothing, however slow the disk is.
func (s *Store) LeaseAge(takenAt time.Time) time.Duration {
	if s.Shared() {
		return time.Since(takenAt)
	}
	return 0
}

// LinkKey returns 32 random bytes made with the store. They are the same on every node,
// and outlast Rekey and Migrate.
func (s *Store) LinkKey() []byte { return append([]byte(nil), s.linkKey...) }

// Probe makes a small durable write. After a commit has failed it writes as much as that one did,
// since a full disk may still have room for a few bytes.
func (s *Store) Probe(ctx context.Context) error {
	const margin, most = 64 << 10, 1 << 20
	if failed := s.failed.Load(); failed > 0 {
		if err := s.probe(ctx, min(failed+margin, most)); err != nil {
			return err
		}
		s.failed.Store(0)
	}
	return s.probe(ctx, 0)
}

func (s *Store) probe(ctx context.Context, size int64) error {
	return s.transact(ctx, false, func(c *change) error {
		old, err := s.load(ctx, probeKey, nil)
		if err != nil {
			return err
		}
		return c.put(old, make([]byte, size))
	})
}
