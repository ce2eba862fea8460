package process

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

// A disk is under a world's state folder, and can be filled and given room again.
type disk struct{ fill, free func() }

// tmpfs is a file system that really runs out of space.
func tmpfs(w *world) disk {
	w.OK(os.Mkdir(w.State(""), 0o700))
	if err := unix.Mount("tmpfs", w.State(""), "tmpfs", 0, "size=16m,mode=0700"); err != nil {
		w.T.Skipf("no tmpfs can be mounted (%v); the rlimit cases stand in for it", err)
	}
	w.T.Cleanup(func() { w.OK(unix.Unmount(w.State(""), unix.MNT_DETACH)) })
	w.T.Cleanup(func() { _ = os.Remove(w.State("filler")) }) // a keeper that holds a result would not stop
	return disk{
		fill: func() {
			if err := os.WriteFile(w.State("filler"), make([]byte, 17<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
				w.T.Fatalf("filling the disk gave %v", err)
			}
		},
		free: func() { w.OK(os.Remove(w.State("filler"))) },
	}
}

// rlimit has the kernel refuse to let the daemon's file grow.
func rlimit(w *world) disk {
	var usual unix.Rlimit
	w.OK(unix.Getrlimit(unix.RLIMIT_FSIZE, &usual))
	set := func(size uint64) {
		if w.Running() { // the limit ends with its process
			w.OK(unix.Prlimit(w.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: usual.Max}, nil))
		}
	}
	return disk{fill: func() { set(uint64(w.fileSize())) }, free: func() { set(usual.Cur) }}
}

func onEachDisk(t *testing.T, o sandbox.Options, connections int, test func(*world, disk)) {
	t.Parallel()
	for name, attach := range map[string]func(*world) disk{"tmpfs": tmpfs, "rlimit": rlimit} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := prepare(t, o)
			d := attach(w)
			test(w.run(connections), d)
			w.health(http.StatusOK)
			w.unharmed()
		})
	}
}

// exhaust adds connections until the store has used up the free pages within its file too.
// One refusal does not show that, since a reader may have been pinning some.
func (w *world) exhaust() {
	w.T.Helper()
	refusals := 0
	for _, id := range names("ballast", 5000) {
		err := w.put(api.Fields{ID: id, Provider: provider, Email: rig.Address(id), Name: new(strings.Repeat("n", 200))})
		if p := api.ProblemIn(err); p.Status == http.StatusServiceUnavailable {
			if refusals++; refusals == 10 {
				return
			}
			time.Sleep(20 * time.Millisecond)
			continue
		}
		refusals = 0
		w.OK(err)
	}
	w.T.Fatal("the store never ran out of room")
}

const unwritable = "cannot write to its store"

func TestADiskThatIsFullBeforeARefreshSpendsNoToken(t *testing.T) {
	onEachDisk(t, sandbox.Options{TokenSize: 30_000}, 1, func(w *world, d disk) {
		// Neighbours keep other writes off the large record's pages. Those would free a run that it fits in.
		for _, id := range append(names("early", 30), names("late", 30)...) {
			w.OK(w.put(api.Fields{ID: id, Provider: provider, Email: rig.Address(id)}))
		}
		d.fill()
		w.exhaust()
		if _, err := w.Refresh(w.ids[0]); api.ProblemIn(err).Status != http.StatusServiceUnavailable {
			w.T.Fatalf("a refresh gave %v, want 503", err)
		}
		w.health(http.StatusServiceUnavailable)
		w.alerted(unwritable)
		if token, err := w.Token(w.ids[0]); err != nil || !w.sim.AccessValid(token.AccessToken) {
			w.T.Errorf("the stored token is not served: %v", err)
		}
		if sent := w.sim.Books().TokenRequests; sent != 0 {
			w.T.Errorf("%d requests were sent, whose answers could not have been stored", sent)
		}
		d.free()
	})
}

// holdResult fills the disk while an answer is on its way that is too large for the store's free pages.
func (w *world) holdResult(d disk) (access string) {
	w.T.Helper()
	access = strings.Repeat("a", 30_000)
	caught, release := w.catch(sandbox.Fault{Times: 1, Edit: func(reply map[string]any) { reply["access_token"] = access }})
	ctx, hangUp := context.WithCancel(w.T.Context())
	defer hangUp()
	go func() { _, _, _ = w.Do(ctx, http.MethodPost, rig.Path(w.ids[0])+"/refresh", nil) }()
	caught()
	d.fill()
	w.exhaust()
	release()
	w.Until("a saved result", func() error {
		_, metrics, err := w.Do(ctx, http.MethodGet, "/metrics", nil)
		return errors.Join(err, rig.Want(strings.Contains(string(metrics), "\nkeeper_saved_results 1\n"), "none is saved"))
	})
	w.health(http.StatusServiceUnavailable)
	w.alerted(unwritable)
	return access
}

func (w *world) serves(access string) {
	w.T.Helper()
	if token, err := w.Token(w.ids[0]); err != nil || token.AccessToken != access {
		w.T.Errorf("the result that was held is not served: %v", err)
	}
}

func TestADiskThatFillsDuringARefreshHasItsResultHeldAndStored(t *testing.T) {
	onEachDisk(t, sandbox.Options{}, 5, func(w *world, d disk) {
		access := w.holdResult(d)
		if _, err := w.Refresh(w.ids[1]); err == nil || w.sim.Books().TokenRequests != 1 {
			w.T.Errorf("another refresh began while a result was held: %v", err)
		}
		if token, _ := w.Token(w.ids[0]); token.AccessToken == access {
			w.T.Error("a token was served before it was stored")
		}
		d.free()
		w.health(http.StatusOK)
		w.Kill()
		w.OK(w.Start())
		w.serves(access)
	})
}

func TestAKillOrAStopWhileTheDiskIsFullLosesNothing(t *testing.T) {
	for name, end := range map[string]func(*world){"kill": func(w *world) { w.Kill() }, "stop": func(w *world) { w.OK(w.Stop()) }} {
		t.Run(name, func(t *testing.T) {
			onEachDisk(t, sandbox.Options{}, 5, func(w *world, d disk) {
				access := w.holdResult(d)
				end(w)
				d.free()
				w.OK(w.Start())
				w.Until("the saved token to be served", func() error {
					token, err := w.Token(w.ids[0])
					return errors.Join(err, rig.Want(token.AccessToken == access, "another is"))
				})
			})
		})
	}
}

func TestADiskThatFillsUnderLoadLosesNothing(t *testing.T) {
	onEachDisk(t, sandbox.Options{AccessLife: 3 * time.Second, Latency: 100 * time.Millisecond}, 100, func(w *world, d disk) {
		for range 3 {
			w.works(slots)
			d.fill()
			w.Until("/healthz to answer 503", func() error {
				w.exhaust() // again each time, as refreshes free pages
				status, _, err := w.Do(w.T.Context(), http.MethodGet, "/healthz", nil)
				return errors.Join(err, rig.Want(status == http.StatusServiceUnavailable, "it answers %d", status))
			})
			w.alerted(unwritable)
			d.free()
			w.health(http.StatusOK)
		}
		w.works(len(w.ids))
	})
}

func TestKeeperStartsAndServesOnAFullDisk(t *testing.T) {
	t.Parallel()
	w := prepare(t, sandbox.Options{})
	d := tmpfs(w)
	w.run(5)
	d.fill()
	w.exhaust()
	says(t, "backup", w.Refused("backup", w.State("backup.db")), "no space left")
	w.OK(w.Stop())
	says(t, "rekey", w.Refused("rekey"), "no space left", "make room")

	w.OK(w.Start())
	if token, err := w.Token(w.ids[0]); err != nil || !w.sim.AccessValid(token.AccessToken) {
		t.Errorf("the stored token is not served: %v", err)
	}
	d.free()
	w.health(http.StatusOK)
	w.unharmed()
}
