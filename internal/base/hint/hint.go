// Package hint owns errors that come with advice on what to do about them.
package hint

import (
	"errors"
	"fmt"
)

type hinted struct {
	error
	advice string
}

func (e *hinted) Unwrap() error { return e.error }

// With adds advice to an error, and leaves its text as it is.
func With(err error, format string, args ...any) error {
	return &hinted{err, fmt.Sprintf(format, args...)}
}

// Of returns the advice that was added last, or "".
func Of(err error) string {
	if e, ok := errors.AsType[*hinted](err); ok {
		return e.advice
	}
	return ""
}
