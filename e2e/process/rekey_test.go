//go:build unix

package process

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"keeper/internal/app/sandbox"
	"keeper/internal/base/secret"
	"keeper/store"
)

// openStore keeps other tests from forking meanwhile. Their child would inherit the shared lock
// under which Open first looks the file over, and the store would seem to be in use.
func (w *world) openStore(keyFile string) (*store.Store, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return store.Open(w.T.Context(), store.Options{Path: w.State("keeper.db"), KeyFile: keyFile})
}

// tokens opens a stopped store, all of which must be readable, and returns its refresh tokens by id.
func (w *world) tokens(keyFile string) map[string]secret.Value {
	w.T.Helper()
	s, err := w.openStore(keyFile)
	w.OK(err)
	defer func() { w.OK(s.Close()) }()
	tokens := map[string]secret.Value{}
	for after, more := "", true; more; more = after != "" {
		page, err := s.List(w.T.Context(), store.Filter{After: after, Limit: 500})
		if w.OK(err); len(page.Unreadable) > 0 {
			w.T.Fatalf("unreadable: %q", page.Unreadable)
		}
		for _, c := range page.Connections {
			tokens[c.ID] = c.Grant.RefreshToken
		}
		after = page.Next
	}
	return tokens
}

// killRekey starts a rekey, kills it once due says so, and reports how far it had got.
func (w *world) killRekey(due func(elapsed time.Duration, swapped bool) bool) string {
	w.T.Helper()
	key := w.read("store.key")
	file, err := os.Open(w.State("keeper.db")) // held open, so that its inode is not used again
	w.OK(err)
	defer file.Close()
	old, err := file.Stat()
	w.OK(err)
	swapped := func() bool {
		now, err := os.Stat(file.Name())
		w.OK(err)
		return !os.SameFile(old, now)
	}
	cmd, ended := w.Command("rekey"), make(chan error, 1)
	w.OK(cmd.Start())
	go func() { ended <- cmd.Wait() }()
	for began := time.Now(); len(ended) == 0 && !due(time.Since(began), swapped()); {
		time.Sleep(50 * time.Microsecond)
	}
	_ = cmd.Process.Kill() // it may have finished
	if err := <-ended; cmd.ProcessState.Exited() {
		w.OK(err)
		return "finished"
	}
	_, noNextKey := os.Stat(w.State("store.key.new"))
	switch {
	case !bytes.Equal(key, w.read("store.key")):
		return "after the new key was in place"
	case swapped():
		return "between the new file and the new key"
	case noNextKey == nil:
		return "with a new key waiting"
	}
	return "before any change"
}

func TestRekeyKilledAtAnyPointLeavesTheStoreWhole(t *testing.T) {
	t.Parallel()
	const kills = 60
	w, random := prepare(t, sandbox.Options{}).run(500), rand.New(rand.NewPCG(4, 4))
	w.OK(w.Stop())
	want, firstKey := w.tokens(w.State("store.key")), w.read("store.key")
	var seals []string
	w.records(func(b *bbolt.Bucket) error {
		for _, id := range w.ids {
			value := b.Get([]byte("c" + id))
			seals = append(seals, string(value[len(value)-16:]))
		}
		return nil
	})

	// The span follows how long a rekey takes on this machine just now.
	span, reached := 100*time.Millisecond, map[string]int{}
	for round := 0; round-reached["finished"] < kills; round++ {
		delay, atSwap := time.Duration(random.Int64N(int64(span))), round%4 == 3
		stage := w.killRekey(func(elapsed time.Duration, swapped bool) bool {
			if atSwap { // too brief a moment to be met by chance
				return swapped
			}
			return elapsed >= delay
		})
		if reached[stage]++; stage == "finished" && !atSwap {
			span = span * 3 / 4
		} else if !atSwap {
			span += span / 20
		}
		if got := w.tokens(w.State("store.key")); !maps.Equal(got, want) {
			t.Fatalf("after a kill %s, the store's %d tokens are not the %d that it had", stage, len(got), len(want))
		}
	}
	w.Keeper("rekey")
	t.Logf("%d kills, after each of which all %d connections were whole: %v", kills, len(want), reached)

	w.write("store.key.old-first", firstKey)
	oldKeys, err := filepath.Glob(w.State("store.key.old-*"))
	w.OK(err)
	for _, key := range oldKeys {
		if s, err := w.openStore(key); err == nil {
			t.Fatal(errors.Join(errors.New(key+" still opens the store"), s.Close()))
		} else {
			says(t, "the refusal of an old key", err.Error(), "wrong key")
		}
	}
	for name, content := range w.files() {
		for _, seal := range seals {
			if strings.Contains(content, seal) {
				t.Fatalf("%s still holds a record under the first key", name)
			}
		}
	}
	w.OK(w.Start())
	w.unharmed()
}
