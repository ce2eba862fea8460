//go:build !unix

package spillfile

import "os"

// tryLock has no lock to take here. A store file admits one process anyway.
func tryLock(*os.File) bool { return true }
