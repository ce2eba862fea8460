//go:build !unix

package files

// CopyOwner has nothing to do where files have no such owner.
func CopyOwner(_, _ string) error { return nil }
