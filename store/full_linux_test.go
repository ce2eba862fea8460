package store

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"keeper/internal/base/secret"
)

// ranApart runs the test in a process of its own, and reports false in that process. A limit on
// file size binds a whole process, and would also break the log that go test keeps for its cache.
func ranApart(t *testing.T) bool {
	if os.Getenv("KEEPER_TEST_APART") != "" {
		return false
	}
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), "KEEPER_TEST_APART=1")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Errorf("%v\n%s", err, out)
	}
	return true
}

func TestAFullDiskFailsCommitsAndProbesUntilThereIsRoom(t *testing.T) {
	if ranApart(t) {
		return
	}
	o := fileOptions(t)
	o.NoSync = false
	s, large := open(t, o), sample("large")
	put(t, s, samples(50)...)
	put(t, s, samples(50)...) // frees a few pages, enough for a small write
	large.Grant.AccessToken = secret.Value(strings.Repeat("t", 100_000))
	add := func(e *Edit) error { e.Connection = large; return nil }

	var room syscall.Rlimit
	ok(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &room))
	ok(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: uint64(must(os.Stat(o.Path)).Size()), Max: room.Max}))
	small := s.Probe(t.Context())
	commit, probe, again := s.Update(t.Context(), "large", add), s.Probe(t.Context()), s.Probe(t.Context())
	_, read := s.Get(t.Context(), "c00001")
	ok(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &room))
	for _, err := range []error{commit, probe, again} {
		says(t, err, "file too large")
	}
	ok(t, small)
	ok(t, read)

	ok(t, s.Probe(t.Context()))
	ok(t, s.Update(t.Context(), "large", add))
	ok(t, s.Close())
	same(t, "stored", must(open(t, o).Get(t.Context(), "large")), large)
}

func TestRekeyOnAFullDiskAsksForRoomAndChangesNothing(t *testing.T) {
	if ranApart(t) {
		return
	}
	o := fileOptions(t)
	link := stock(t, o, 3)

	var room syscall.Rlimit
	ok(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &room))
	ok(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1, Max: room.Max}))
	_, err := Rekey(t.Context(), o)
	ok(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &room))
	says(t, err, "make room")

	whole(t, o, 3, link)
	must(Rekey(t.Context(), o))
}
