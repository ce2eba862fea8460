package store

import (
	"context"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"keeper/store/internal/kv"
	"keeper/store/internal/postgres"
	"keeper/store/internal/seal"
)

// A Hazard is a set-up that works today, and can lose grants or notices.
type Hazard = kv.Hazard

// A Node is a daemon, as the others see it.
type Node = kv.Node

// differences compares a node with the others. A key that only one side has is from another release.
func differences(self Node, others []Node) []Hazard {
	var found []string
	for _, other := range others {
		keys := slices.DeleteFunc(slices.Sorted(maps.Keys(self.Settings)), func(key string) bool {
			theirs, ok := other.Settings[key]
			return !ok || theirs == self.Settings[key]
		})
		if len(keys) > 0 {
			found = append(found, "from node "+other.Name+" in "+strings.Join(keys, ", "))
		}
	}
	if found == nil {
		return nil
	}
	return []Hazard{{
		Subject: "The nodes' settings differ",
		Detail: "this node's settings differ " + strings.Join(found, ", and ") +
			"; any node may queue or send a mail or a webhook, so some can be lost or go astray; give every node the same settings, and reload",
		Grave: true,
	}}
}

// AnnounceEvery is how often a daemon must call Announce. One that has missed three turns is taken to be gone.
const AnnounceEvery = postgres.AnnounceEvery

func (s *Store) hashed(n Node) Node {
	hashes := make(map[string]string, len(n.Settings))
	for key, value := range n.Settings {
		hashes[key] = hex.EncodeToString(seal.MAC(s.linkKey, "keeper setting "+kv.Field(key)+value)[:16])
	}
	return Node{Name: n.Name, Settings: hashes}
}

// Announce tells the other nodes of this one, until Close. It waits for no disk or standby.
// At a full server it also leaves room for them.
func (s *Store) Announce(ctx context.Context, self Node) error {
	return s.cluster.Announce(ctx, s.hashed(self))
}

// Hazards returns what is unsafe in the database's set-up, and in how self differs from the other nodes.
func (s *Store) Hazards(ctx context.Context, self Node) ([]Hazard, error) {
	return s.hazards(ctx, self, func(Node) bool { return false })
}

func (s *Store) hazards(ctx context.Context, self Node, ignore func(Node) bool) ([]Hazard, error) {
	found, err := s.cluster.Hazards(ctx)
	if err != nil {
		return nil, err
	}
	others, err := s.cluster.Others(ctx)
	if len(others) == 0 {
		return found, err
	}
	return append(found, differences(s.hashed(self), slices.DeleteFunc(others, ignore))...), err
}

// Inspect returns the hazards that self would meet in a shared store, or the error that Open would give.
// It creates and upgrades nothing.
func Inspect(ctx context.Context, o Options, self Node) ([]Hazard, error) {
	return o.home().inspect(ctx, self)
}
