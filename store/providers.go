package store

import (
	"context"
	"errors"
	"fmt"

	"keeper/internal/blame"
	"keeper/internal/connection"
)

// ProviderState returns what is known of a provider, which is zero at first. It is never stale, and
// must not be modified. A damaged state is an error, since it may have held a halt.
func (s *Store) ProviderState(ctx context.Context, name string) (blame.ProviderState, error) {
	key, readable, found := providerKind+name, true, new(decodedState)
	err := s.db.view(ctx, []string{key}, func(_ int, version int64, value []byte) {
		if last, ok := s.states.Load(name); ok && last.(*decodedState).version == version {
			found = last.(*decodedState)
		} else if found.version, readable = version, s.key.decode(key, value, &found.state); readable {
			s.states.Store(name, found)
		}
	})
	if err == nil && !readable {
		err = fmt.Errorf("the state of provider %s: %w: check its credentials, then run `keeper resume %[1]s`", name, ErrUnreadable)
	}
	return found.state, err
}

// decodedState spares each refresh the decoding of a record that seldom changes.
type decodedState struct {
	version int64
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
