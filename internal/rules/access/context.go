package access

import (
	"context"
	"errors"
)

type callerKey struct{}

// ErrNoCaller refuses work that nobody has put their name to. It is a fault in keeper: a route that
// forgot its key must get nothing, and not everything.
var ErrNoCaller = errors.New("internal error: a request names no caller; please report it")

// itself is the caller of whatever keeper does of its own accord.
var itself = Unrestricted("keeper", "")

// NewContext marks work as done for a key. Under that context the store shows and changes
// only the connections within the key's limits.
func NewContext(ctx context.Context, k *Key) context.Context {
	return context.WithValue(ctx, callerKey{}, k)
}

// AsKeeper marks work as keeper's own, which may do everything.
func AsKeeper(ctx context.Context) context.Context { return NewContext(ctx, itself) }

// Caller returns the key that work is done for, or ErrNoCaller.
func Caller(ctx context.Context) (*Key, error) {
	if k, ok := ctx.Value(callerKey{}).(*Key); ok {
		return k, nil
	}
	return nil, ErrNoCaller
}
