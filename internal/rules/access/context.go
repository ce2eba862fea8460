package access

import "context"

type callerKey struct{}

// itself is the caller of whatever keeper does of its own accord.
var itself = Unrestricted("keeper", "")

// NewContext marks work as done for a key. Under that context the store shows and changes
// only the connections within the key's limits.
func NewContext(ctx context.Context, k *Key) context.Context {
	return context.WithValue(ctx, callerKey{}, k)
}

// FromContext returns the key that work is done for. keeper's own work has one that may do everything.
func FromContext(ctx context.Context) *Key {
	if k, ok := ctx.Value(callerKey{}).(*Key); ok {
		return k
	}
	return itself
}
