package kv

import (
	"errors"
	"fmt"
)

// The errors of a backend. Package store gives its callers all but the first two.
var (
	ErrConflict    = errors.New("the record changed meanwhile")
	ErrNoStore     = errors.New("there is no store")
	ErrBusy        = errors.New("the store is in use by another keeper process")
	ErrLeased      = errors.New("another node holds the connection's lease")
	ErrUnavailable = errors.New("the store is unavailable for now")
	ErrLocked      = Passing(errors.New("another program has locked the row or its table, or a commit is waiting for a synchronous standby"))
)

// Passing makes an error that is also ErrUnavailable, in its own words.
func Passing(err error) error { return unavailable{err} }

type unavailable struct{ error }

func (u unavailable) Unwrap() []error { return []error{u.error, ErrUnavailable} }

// Damage is the error for a store that is harmed beyond single records.
type Damage struct{ place, How string }

// Damaged makes the error for such a store.
func Damaged(place, how string) error { return &Damage{place, how} }

func (d *Damage) Error() string {
	return fmt.Sprintf("%s is damaged (%s) and has been left as it is: "+
		"put a backup in its place with `keeper restore FILE`", d.place, d.How)
}
