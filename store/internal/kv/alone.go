package kv

import (
	"context"
	"time"
)

// Alone stands in for the Cluster of a backend that has none. With no other node, every lock is free and no lease runs down.
type Alone struct{}

func (Alone) Lock(context.Context, string, time.Duration) (bool, error) { return true, nil }
func (Alone) Unlock(context.Context, string) error                      { return nil }
func (Alone) LeaseAge(time.Time) time.Duration                          { return 0 }
func (Alone) Arrive(bool)                                               {}
func (Alone) NodeID() int64                                             { return 0 }
func (Alone) TakeOver(context.Context, int64) error                     { return nil }
func (Alone) StrayLeases(context.Context) ([]string, error)             { return nil, nil }
func (Alone) Announce(context.Context, Node) error                      { return nil }
func (Alone) Others(context.Context) ([]Node, error)                    { return nil, nil }
func (Alone) Hazards(context.Context) ([]Hazard, error)                 { return nil, nil }

// Redirect finds that any URL leads to another store.
func (Alone) Redirect(_ context.Context, url string, _ func(context.Context) error) (bool, error) {
	return url == "", nil
}
