package jobs

import "context"

// Bounce marks an address as unreachable on every connection that has it, and returns their ids. why may be empty.
func (e *Engine) Bounce(ctx context.Context, address, why string) ([]string, error) {
	return e.deliverer.Bounce(ctx, address, why)
}

// RetryMail queues the mail that was given up on again, if it is still true, and makes mail that was turned down due now.
func (e *Engine) RetryMail(ctx context.Context) (queued, dropped int, err error) {
	return e.deliverer.Retry(ctx)
}
