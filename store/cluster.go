package store

import (
	"context"
	"time"

	"keeper/internal/base/secret"
	"keeper/internal/rules/access"
)

// What follows matters only among several nodes. A store that has no others answers at once, with nothing to do.

// Shared reports whether other nodes may be using the store too.
func (s *Store) Shared() bool { return !s.soleWriter }

// LeaseAge is how much has run down of a lease or a lock that was taken at a given time. With no other
// node to take over, that is nothing, however slow the disk is.
func (s *Store) LeaseAge(takenAt time.Time) time.Duration { return s.cluster.LeaseAge(takenAt) }

// Lock takes or renews a named lease for this node, and reports whether it has it.
// It keeps out other nodes, not other goroutines.
func (s *Store) Lock(ctx context.Context, name string, ttl time.Duration) (bool, error) {
	return s.cluster.Lock(ctx, name, ttl)
}

// Unlock drops a named lease, if this node has it.
func (s *Store) Unlock(ctx context.Context, name string) error { return s.cluster.Unlock(ctx, name) }

// Arrive says that this node cannot tell whether an outage has just ended, as when it is restarted
// during one. Other nodes' leases then stand a little longer.
func (s *Store) Arrive() { s.cluster.Arrive(false) }

// ArriveAfterOutage says that an outage has just ended, as when this node had to wait for the store to open.
func (s *Store) ArriveAfterOutage() { s.cluster.Arrive(true) }

// NodeID names this node to TakeOver. It is zero where leases end with the process.
func (s *Store) NodeID() int64 { return s.cluster.NodeID() }

// TakeOver ends the leases and locks of a node that is known to have ended during an outage, and whose answers have been stored.
func (s *Store) TakeOver(ctx context.Context, nodeID int64) error {
	return s.cluster.TakeOver(ctx, nodeID)
}

// StrayLeases returns every connection that this node has leased, if a failure since the last call may have left
// it with leases that it does not know of. Otherwise it returns none, and costs nothing.
func (s *Store) StrayLeases(ctx context.Context) (ids []string, err error) {
	keys, err := s.cluster.StrayLeases(ctx)
	for _, key := range keys {
		ids = append(ids, nameOf(key))
	}
	return ids, err
}

// Redirect has an open store use another URL from now on, as one with a new password or more hosts. It reports false, and
// changes nothing, if that leads to another store. A URL that does not work is an error, unless it gets no answer
// while the present one gets none either; each connection is checked again when it is made. So is one that leads to a
// copy of a store that is still working.
func (s *Store) Redirect(ctx context.Context, url secret.Value) (same bool, err error) {
	return s.cluster.Redirect(ctx, url.Reveal(), func(ctx context.Context) error { return s.probe(access.AsKeeper(ctx), 0) })
}
