//go:build !unix

package daemon

import "syscall"

// BecomeOwner does nothing where files take their permissions from their folder.
func BecomeOwner(string) error { return nil }

func bindPrivately(_, _ string, _ syscall.RawConn) error { return nil }
