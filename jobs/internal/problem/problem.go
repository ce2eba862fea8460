// Package problem owns the errors that several jobs give, and that their callers tell apart.
package problem

import (
	"errors"
	"fmt"
	"time"
)

// ErrUnknownProvider is a provider's name that the configuration lacks.
var ErrUnknownProvider = errors.New("no provider of that name is configured")

// InvalidError is a request that cannot be carried out as it stands. Nothing was changed.
type InvalidError struct{ Problem string }

func (e *InvalidError) Error() string { return e.Problem }

// Invalid returns an *InvalidError.
func Invalid(format string, args ...any) error {
	return &InvalidError{Problem: fmt.Sprintf(format, args...)}
}

// UnavailableError says that something cannot be had now, and when it is worth asking again.
type UnavailableError struct {
	Why        string
	RetryAfter time.Duration
}

func (e *UnavailableError) Error() string { return e.Why }

// Unavailable returns an *UnavailableError.
func Unavailable(why string, retryAfter time.Duration) error {
	return &UnavailableError{why, retryAfter}
}

// What any job may answer.
var (
	ErrStopping   = Unavailable("keeper is shutting down", 5*time.Second)
	ErrUnwritable = Unavailable("keeper cannot write to its store, so it spends no token", 10*time.Second)
	ErrSlow       = Unavailable("the provider has not answered yet", 2*time.Second)
	ErrInternal   = errors.New("internal error; the log has the details")
)
