package kv

import (
	"context"
	"time"
)

// Cluster is what a backend adds if several nodes can use it at once.
type Cluster interface {
	// Lock takes or renews a named lease for this node, and reports whether it has it.
	Lock(ctx context.Context, name string, ttl time.Duration) (bool, error)
	Unlock(ctx context.Context, name string) error
	// LeaseAge is how much has run down of a lease or a lock that was taken at a given time.
	LeaseAge(takenAt time.Time) time.Duration

	// Arrive spares the other nodes' leases for a while: for longer if an outage is known to have just ended.
	Arrive(afterOutage bool)
	NodeID() int64
	// TakeOver ends the leases and locks of a node that has ended.
	TakeOver(ctx context.Context, nodeID int64) error
	// StrayLeases returns the keys that this node has leased, if a failure since the last call may have left it unaware of some.
	StrayLeases(ctx context.Context) ([]string, error)

	Announce(ctx context.Context, self Node) error
	// Others returns the other nodes that have announced themselves lately.
	Others(ctx context.Context) ([]Node, error)
	// Hazards returns what is unsafe in the set-up of the database.
	Hazards(ctx context.Context) ([]Hazard, error)

	// Redirect uses another URL from now on, if it leads to the same store. probe makes a write where the store now is.
	Redirect(ctx context.Context, url string, probe func(context.Context) error) (same bool, err error)
}

// A Hazard is a set-up that works today, and can lose grants or notices.
type Hazard struct {
	Subject string // a few words, the same for every hazard of its kind
	Detail  string // what is wrong, what it can cost, and the remedy
	// Grave is unset for what may well be meant, or is alerted in another way.
	Grave bool
}

// A Node is a daemon, as the others see it.
type Node struct {
	Name string
	// Settings are those that all nodes should share, by key. Only keyed hashes of the values are stored.
	Settings map[string]string
}
