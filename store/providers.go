package store

import (
	"context"
	"errors"
	"fmt"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
)

// ProviderState returns what is known of a provider, which is zero at first. It is never stale, and
// must not be modified. A damaged state is an error, since it may have held a halt.
func (s *Store) ProviderState(ctx context.Context, name string) (blame.ProviderState, error) {
	if err := s.admit(ctx); err != nil {
		return blame.ProviderState{}, err
	}
	known, _ := s.states.Load(name)
	last, _ := known.(*decodedState)
	writes := s.stateWrites.Load()
	if last != nil && last.writes == writes && s.soleWriter {
		return last.state, nil
	}
	key, readable, found := providerKind+name, true, &decodedState{writes: writes}
	err := s.db.View(ctx, []string{key}, func(_ int, version int64, value []byte) {
		found.version = version
		if last != nil && last.version == version {
			found.state = last.state
		} else {
			readable = s.key.decode(key, value, &found.state)
		}
	})
	if err == nil && !readable {
		err = fmt.Errorf("the state of provider %s: %w: check its credentials, then run `keeper resume %[1]s`", name, ErrUnreadable)
	} else if err == nil {
		s.states.Store(name, found)
	}
	return found.state, err
}

// decodedState spares each refresh the decoding of a record that seldom changes, and where every write
// passes through this process, the reading of it too.
type decodedState struct {
	version int64
	writes  uint64 // Store.stateWrites before it was read
	state   blame.ProviderState
}

// UpdateProvider commits what edit makes of a provider's state, with the notices that it returns.
// A damaged state is passed as zero, and is replaced even if edit returns ErrUnchanged.
func (s *Store) UpdateProvider(ctx context.Context, name string, edit func(*blame.ProviderState) ([]connection.Notice, error)) error {
	return s.transact(ctx, false, func(c *change) error {
		var state blame.ProviderState
		old, err := s.load(ctx, providerKind+name, &state)
		if err != nil {
			return err
		}
		notices, err := edit(&state)
		if old.unreadable && errors.Is(err, ErrUnchanged) {
			return c.put(old, new(blame.ProviderState))
		}
		if err != nil {
			return err
		}
		c.queue(notices)
		return c.put(old, &state)
	})
}
