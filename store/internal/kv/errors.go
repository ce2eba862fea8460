package kv

import "errors"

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
