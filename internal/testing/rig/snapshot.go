//go:build unix

package rig

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
)

// A Snapshot is each value in some of the API's replies, by its place there. It knows no field, so it suits every release.
type Snapshot map[string]string

// Snapshot reads working connections, with their histories and tokens.
func (n *Node) Snapshot(ids ...string) (Snapshot, error) {
	s := Snapshot{}
	for _, id := range ids {
		for _, path := range []string{Path(id), Path(id) + "/events", Path(id) + "/token"} {
			reply, err := Call[any](n, http.MethodGet, path, nil)
			if err != nil {
				return nil, fmt.Errorf("GET %s: %w", path, err)
			}
			s.add(path, reply)
		}
		delete(s, Path(id)+"/token.expires_in") // it counts down
	}
	return s, nil
}

func (s Snapshot) add(place string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, inner := range value {
			s.add(place+"."+key, inner)
		}
	case []any:
		for i, inner := range value {
			s.add(fmt.Sprint(place, ".", i), inner)
		}
	default:
		s[place] = fmt.Sprint(value)
	}
}

// Keeps names each value of an earlier snapshot that has changed or gone. New ones are fine.
func (s Snapshot) Keeps(earlier Snapshot) error {
	var changes []error
	for _, place := range slices.Sorted(maps.Keys(earlier)) {
		if now, present := s[place]; !present || now != earlier[place] {
			changes = append(changes, fmt.Errorf("%s was %q, and is now %q", place, earlier[place], now))
		}
	}
	return errors.Join(changes...)
}
