package store

import (
	"os"
	"os/exec"
	"testing"
)

// A rekey has two files open, and so needs the most address space.
func TestAStoreWorksWithinEightGigabytesOfAddressSpace(t *testing.T) {
	o := fileOptions(t)
	link := stock(t, o, 20)
	limited := func(then string) *exec.Cmd {
		return exec.CommandContext(t.Context(), "sh", "-c", `ulimit -v 8000000 && exec "$0" `+then, os.Args[0])
	}
	if limited("-test.run '^$'").Run() != nil {
		t.Skip("this build needs more by itself, as one with the race detector does")
	}
	child := limited("")
	child.Env = errandEnvironment(99, o)
	said, err := child.CombinedOutput()
	same(t, "the child's errors", string(said), "")
	ok(t, err)
	whole(t, o, 20, link)
}
