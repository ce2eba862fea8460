//go:build unix

package process

import (
	"bytes"
	"encoding/base64"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

func TestABackupTakenUnderLoadRestoresALostStore(t *testing.T) {
	// A token that has rotated since a backup is spent, so only these can all work after a restore.
	w := underLoad(t, sandbox.Options{Rotation: sandbox.RotateNever})
	var backups []string
	for _, name := range names("backup", 3) {
		w.works(slots)
		backups = append(backups, filepath.Join(w.Dir, name))
		w.Keeper("backup", name)
	}
	says(t, "a restore under the daemon", w.Refused("restore", backups[0]), "stop")
	w.OK(w.Stop())

	for _, backup := range backups {
		w.OK(os.Remove(w.State("keeper.db")))
		printed, err := w.Command("restore", backup).CombinedOutput()
		w.OK(err)
		says(t, "restore", string(printed), "spent")
		if got := len(w.tokens(w.State("store.key"))); got != fleet {
			t.Fatalf("%s holds %d connections", backup, got)
		}
	}
	w.OK(w.Start())
	w.unharmed()
}

func TestAStoreThatCannotBeReadIsRefusedAndLeftAsItIs(t *testing.T) {
	t.Parallel()
	w := prepare(t, sandbox.Options{}).run(200)
	w.OK(w.Stop())
	db, key, page := w.read("keeper.db"), w.read("store.key"), os.Getpagesize()
	random := rand.NewChaCha8([32]byte{5})
	noise := func(n int) []byte {
		b := make([]byte, n)
		_, _ = random.Read(b) // it cannot fail
		return b
	}
	for _, c := range []struct {
		name, file string
		content    []byte // nil for no file
		remedy     string
	}{
		{"an empty file", "keeper.db", []byte{}, "keeper restore"},
		{"a file cut to 100 bytes", "keeper.db", db[:100], "keeper restore"},
		{"a file cut after its header", "keeper.db", db[:2*page], "keeper restore"},
		{"zeroed pages", "keeper.db", slices.Concat(db[:2*page], make([]byte, len(db)-2*page)), "keeper restore"},
		{"overwritten pages", "keeper.db", slices.Concat(db[:2*page], noise(len(db)-2*page)), "keeper restore"},
		{"a missing file", "keeper.db", nil, "keeper restore"},
		{"a wrong key", "store.key", []byte(base64.StdEncoding.EncodeToString(noise(32))), "right key"},
		{"an empty key", "store.key", []byte{}, "key back"},
		{"a missing key", "store.key", nil, "put it back"},
	} {
		w.OK(os.Remove(w.State(c.file)))
		if c.content != nil {
			w.write(c.file, c.content)
		}
		before := w.files()
		for _, command := range []string{"run", "list", "rekey"} {
			said := w.Refused(command)
			says(t, command+" with "+c.name, said, c.file, c.remedy)
			if strings.Contains(said, "goroutine") || !maps.Equal(before, w.files()) {
				t.Errorf("%s with %s crashed or changed the state folder: %s", command, c.name, said)
			}
		}
		w.write("keeper.db", db)
		w.write("store.key", key)
	}

	w.write("keeper.db", db[:len(db)/2])
	says(t, "run with a file cut in half", w.Refused("run"), "cut short", "keeper restore")
	w.write("keeper.db", slices.Concat(noise(2*page), db[2*page:]))
	says(t, "run with a damaged start", w.Refused("run"), "keeper rekey")
	says(t, "rekey with a damaged start", w.Keeper("rekey"), "was damaged", "200 connections")
	w.OK(w.Start())
	w.unharmed()
}

// files is every file in the state folder, with its content.
func (w *world) files() map[string]string {
	entries, err := os.ReadDir(w.State(""))
	w.OK(err)
	files := map[string]string{}
	for _, e := range entries {
		if e.Type().IsRegular() {
			files[e.Name()] = string(w.read(e.Name()))
		}
	}
	return files
}

func TestOneDamagedRecordStopsNoOther(t *testing.T) {
	t.Parallel()
	w := prepare(t, sandbox.Options{AccessLife: 3 * time.Second}).run(10)
	w.OK(w.Stop())
	bad := w.ids[4]
	w.ids = slices.Delete(w.ids, 4, 5)
	w.records(func(b *bbolt.Bucket) error {
		value := bytes.Clone(b.Get([]byte("c" + bad)))
		value[len(value)-1] ^= 1
		return b.Put([]byte("c"+bad), value)
	})
	w.OK(w.Start())

	w.alerted("unreadable")
	w.Refreshed(w.sim, 2, w.ids...)
	w.health(http.StatusOK)
	for _, route := range []string{"GET ", "GET /token", "GET /events", "POST /refresh", "POST /link"} {
		method, tail, _ := strings.Cut(route, " ")
		if _, err := rig.Call[struct{}](w.Node, method, rig.Path(bad)+tail, nil); api.ProblemIn(err).Code != api.Unreadable {
			t.Errorf("%s gave %v, want the code unreadable", route, err)
		}
	}
	page, err := rig.Call[api.Page[api.Connection]](w.Node, http.MethodGet, "/v1/connections", nil)
	if err != nil || len(page.Connections) != len(w.ids) || !slices.Equal(page.Unreadable, []string{bad}) {
		t.Errorf("the list has %d connections, and as unreadable %q: %v", len(page.Connections), page.Unreadable, err)
	}
	if status := w.Drained(); status.Unreadable != 1 {
		t.Errorf("status counts %d as unreadable", status.Unreadable)
	}
	printed, _ := w.Command("status").CombinedOutput() // its exit status is not at issue here
	says(t, "keeper status", string(printed), "Damaged", "1 record")
	says(t, "keeper list", w.Keeper("list"), w.ids...)
	says(t, "keeper show", w.Refused("show", bad), "remove")
	w.Keeper("backup", "backup.db")

	w.Keeper("remove", bad)
	if status := w.Drained(); status.Unreadable != 0 || status.Connections.Total() != len(w.ids) || len(w.Inbox.Messages()) != 1 {
		t.Errorf("after the removal, with %d mails sent, the status is %+v", len(w.Inbox.Messages()), status)
	}
	w.unharmed()
}

// A file that leaks grows in every stretch of rounds, whereas a sound one grows only until the
// histories are full, and in a rare burst when a slow reader pins its free pages.
func TestTheFileStopsGrowingUnderSteadyUse(t *testing.T) {
	t.Parallel()
	const steady, most = 60, 400
	w := prepare(t, sandbox.Options{}).run(5)
	var sizes []int64
	for round := 1; len(sizes) <= steady || sizes[len(sizes)-1] != sizes[len(sizes)-1-steady]; round++ {
		if round > most {
			t.Fatalf("the file still grows: %v", slices.Compact(sizes))
		}
		for _, id := range w.ids {
			_, err := w.Refresh(id)
			w.OK(err)
			w.link(id, api.LinkRequest{Send: true})
		}
		for _, id := range w.ids {
			page, err := sandbox.NewBrowser(nil).Consent(w.Mail(rig.Address(id), round).Link("/r/"), id)
			w.OK(err)
			w.OK(rig.Want(page.Status == http.StatusOK, "the link led to status %d", page.Status))
		}
		sizes = append(sizes, w.fileSize())
	}
	books := w.sim.Books()
	t.Logf("%d bytes after round 1, and %d from round %d to %d; %d refreshes, %d mails and %d reauthorizations in all",
		sizes[0], w.fileSize(), len(sizes)-steady, len(sizes), books.Refreshes, len(w.Inbox.Messages()), books.Exchanges)
}
