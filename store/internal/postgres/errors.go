package postgres

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"keeper/store/internal/kv"
)

// The server's codes that keeper acts on.
const (
	uniqueViolation    = "23505"
	unknownStatement   = "26000"
	invalidPassword    = "28P01"
	deadlock           = "40P01"
	notPermitted       = "42501"
	undefinedTable     = "42P01"
	duplicateStatement = "42P05"
	tooManyConnections = "53300"
	lockNotAvailable   = "55P03"
)

// classify marks an error as ErrUnavailable if it is one that passes.
func classify(err error) error {
	switch {
	case sqlState(err) == lockNotAvailable:
		return fmt.Errorf("%w: %w", err, kv.ErrLocked)
	case err != nil && outage(err):
		return kv.Passing(err)
	}
	return err
}

// refused reports whether the server has turned a statement down, and undone it. One row may be the cause.
func refused(err error) bool { return sqlState(err) != "" && !outage(err) }

// sqlState is the server's code for an error, or nothing if the server did not answer.
func sqlState(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

func wrongPassword(err error) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (e.Code == invalidPassword || strings.Contains(e.Message, "authentication failed"))
}

// outage reports whether an error says that the database is away, and not that it is wrongly named or set up:
// no answer, or one of the classes for connections, read-only servers, resources and shutdown.
func outage(err error) bool {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		// PgBouncer gives every refusal the code of a failed connection.
		return !wrongPassword(e) && !strings.HasPrefix(e.Message, "no such ") &&
			slices.Contains([]string{"08", "25", "53", "57", "58"}, e.Code[:min(2, len(e.Code))])
	}
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Op != "remote error" // a TLS alert
	}
	_, unresolved := errors.AsType[*net.DNSError](err) // a container's name comes and goes with it
	return unresolved || pgconn.Timeout(err) || slices.ContainsFunc(
		[]error{kv.ErrUnavailable, context.DeadlineExceeded, io.EOF, io.ErrUnexpectedEOF, pgconn.ErrConnClosed},
		func(passing error) bool { return errors.Is(err, passing) })
}
