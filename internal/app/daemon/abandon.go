package daemon

import "context"

// orAbandon returns what work does, or else why ctx ended. Nothing interrupts a read of a pipe or of a mount
// that hangs, so work may still be running afterwards, and must do no harm by finishing late.
func orAbandon[T any](ctx context.Context, work func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := work()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		var none T
		return none, context.Cause(ctx)
	}
}
