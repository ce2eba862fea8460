package store

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
	"keeper/store/internal/seal"
)

// errand is maintenance for a child process, which kills itself at a given step.
type errand struct {
	Steps  int
	Places [][3]string // one to rekey, or two to migrate between
}

const errandVariable = "KEEPER_TEST_STORE_ERRAND"

func TestMain(m *testing.M) {
	if text := os.Getenv(errandVariable); text != "" {
		if err := runErrand(text); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

func runErrand(text string) error {
	var e errand
	err := json.Unmarshal([]byte(text), &e)
	var places []Options
	for _, p := range e.Places {
		places = append(places, Options{Path: p[0], PostgresURL: secret.Value(p[1]), KeyFile: p[2], GenerateKey: true, BeforeCommit: func() error {
			if e.Steps--; e.Steps < 0 {
				_ = must(os.FindProcess(os.Getpid())).Kill()
				select {}
			}
			return nil
		}})
	}
	switch len(places) {
	case 1:
		_, err = Rekey(context.Background(), places[0])
	case 2:
		_, err = Migrate(context.Background(), places[0], places[1])
	}
	return err
}

func errandEnvironment(steps int, places ...Options) []string {
	e := errand{Steps: steps}
	for _, o := range places {
		e.Places = append(e.Places, [3]string{o.Path, o.PostgresURL.Reveal(), o.KeyFile})
	}
	return append(os.Environ(), errandVariable+"="+string(must(json.Marshal(e))))
}

// killedAt reports whether the errand was killed, rather than finished, after so many steps.
func killedAt(t *testing.T, steps int, places ...Options) bool {
	t.Helper()
	child := exec.CommandContext(t.Context(), os.Args[0])
	child.Env = errandEnvironment(steps, places...)
	said, err := child.CombinedOutput()
	same(t, "the child's errors", string(said), "")
	return err != nil
}

func TestRekeySurvivesAKillAtEveryStep(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		link, steps := stock(t, o, 20), 0
		for ; killedAt(t, steps, o); steps++ {
			whole(t, o, 20, link)
			before := must(seal.ReadKey(o.KeyFile)).Name()
			same(t, "rekeyed", must(Rekey(t.Context(), o)).Connections, 20)
			same(t, "the key changed", must(seal.ReadKey(o.KeyFile)).Name() != before, true)
			whole(t, o, 20, link)
		}
		same(t, "kills", steps, 4)
		whole(t, o, 20, link)
	})
}

func TestRekeyLeavesNothingUnderTheOldKey(t *testing.T) {
	o := fileOptions(t)
	s := open(t, o)
	put(t, s, samples(200)...)
	put(t, s, samples(200)...) // the first copies are now in free pages
	spoil(t, s, "cc00007", -1)
	ok(t, s.Close())
	same(t, "sealed under it before", bytes.Count(must(os.ReadFile(o.Path)), must(hex.DecodeString(s.KeyName()))) > 300, true)

	report := must(Rekey(t.Context(), o))
	same(t, "unreadable", report.Unreadable, []string{"c00007"})
	same(t, "sealed under it after", bytes.Count(must(os.ReadFile(o.Path)), must(hex.DecodeString(s.KeyName()))), 0)
	s = open(t, o)
	same(t, "set aside", must(s.CountSetAside(t.Context())), 1)
	same(t, "count", must(s.Counts(t.Context()))["books"][connection.Active], 200)
}

func TestRekeySaysWhatToDoWithACredential(t *testing.T) {
	o := fileOptions(t)
	link := stock(t, o, 1)
	t.Setenv("CREDENTIALS_DIRECTORY", filepath.Dir(o.KeyFile))
	_, err := Rekey(t.Context(), o)
	says(t, err, "LoadCredential=")
	whole(t, o, 1, link)
}

func TestMaintenanceRefusesAStoreInUse(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		open(t, o)
		_, err := Rekey(t.Context(), o)
		is(t, err, ErrBusy)
		_, err = Restore(t.Context(), o, "backup")
		is(t, err, ErrBusy)
		_, err = Migrate(t.Context(), o, fileOptions(t))
		is(t, err, ErrBusy)
	})
}

func opens(t *testing.T, o Options) bool {
	s, err := Open(t.Context(), o)
	if err != nil {
		says(t, err, "keeper migrate")
		return false
	}
	defer func() { ok(t, s.Close()) }()
	return len(must(s.Counts(t.Context()))) > 0
}

func TestMigrateGoesThereAndBackAndNoKillLeavesTwoStores(t *testing.T) {
	onBoth(t, func(t *testing.T, to Options) {
		from := fileOptions(t)
		link := stock(t, from, 20)
		for move := 0; killedAt(t, move/2, from, to); move++ { // each step, in each direction
			same(t, "the source opens", opens(t, from), move/2 < 2)
			same(t, "the destination opens", opens(t, to), false)
			must(Migrate(t.Context(), from, to))
			same(t, "the source opens afterwards", opens(t, from), false)
			whole(t, to, 20, link)
			from, to = to, from
		}
		whole(t, to, 20, link)
		_, err := Migrate(t.Context(), from, to)
		says(t, err, "already been migrated")
		_, err = Migrate(t.Context(), from, fileOptions(t))
		says(t, err, "not in use")
	})
}

func TestMigrateRefusesADestinationWithConnections(t *testing.T) {
	onBoth(t, func(t *testing.T, to Options) {
		from := fileOptions(t)
		fromLink, toLink := stock(t, from, 2), stock(t, to, 1)
		_, err := Migrate(t.Context(), from, to)
		says(t, err, "already holds connections")
		whole(t, from, 2, fromLink)
		whole(t, to, 1, toLink)
	})
}

// meddler commits while a backup is being written.
type meddler struct {
	bytes.Buffer
	meddle func()
}

func (m *meddler) Write(p []byte) (int, error) {
	m.meddle()
	return m.Buffer.Write(p)
}

func backup(t *testing.T, s *Store, meddle func()) string {
	t.Helper()
	w, file := &meddler{meddle: meddle}, filepath.Join(t.TempDir(), "backup")
	ok(t, s.Backup(t.Context(), w))
	ok(t, os.WriteFile(file, w.Bytes(), 0o600))
	return file
}

func TestABackupIsOfOneMomentAndRestoresToEitherBackend(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		file := fileOptions(t)
		file.KeyFile = o.KeyFile
		link := stock(t, file, 30)
		s := open(t, file)
		saved := backup(t, s, func() { put(t, s, samples(600)...) })
		same(t, "restored", must(Restore(t.Context(), o, saved)).Connections, 30)
		whole(t, o, 30, link)

		ok(t, s.Close())
		must(Restore(t.Context(), file, backup(t, open(t, o), func() {})))
		whole(t, file, 30, link)
	})
}

func TestTheStoreDoesNotGrowWhileTheReaderOfABackupStalls(t *testing.T) {
	o := fileOptions(t)
	stock(t, o, 30)
	s := open(t, o)
	size := func() int64 { return must(os.Stat(o.Path)).Size() }
	before := size()
	backup(t, s, sync.OnceFunc(func() {
		for range 700 { // 50 seconds at 14 refreshes a second
			ok(t, s.Update(t.Context(), samples(1)[0].ID, refreshed))
		}
	}))
	if after := size(); after > 2*before {
		t.Errorf("the store grew from %d to %d bytes", before, after)
	}
}

func TestABackupLeavesNothingInTheTemporaryFolderAndCanDoWithoutIt(t *testing.T) {
	o, restored, folder := fileOptions(t), fileOptions(t), t.TempDir()
	restored.KeyFile = o.KeyFile
	stock(t, o, 30)
	s := open(t, o)
	for _, temporary := range []string{folder, filepath.Join(folder, "missing")} {
		t.Setenv("TMPDIR", temporary)
		same(t, "restored", must(Restore(t.Context(), restored, backup(t, s, func() {}))).Connections, 30)
		same(t, "files left", len(must(os.ReadDir(folder))), 0)
	}
}

func TestRestoreKeepsTheDamagedFileAndFindsAnEarlierKey(t *testing.T) {
	o := fileOptions(t)
	link := stock(t, o, 3)
	s := open(t, o)
	saved := backup(t, s, func() {})
	ok(t, s.Close())
	must(Rekey(t.Context(), o))

	ok(t, os.WriteFile(o.Path, []byte("damaged"), 0o600))
	notes := strings.Join(must(Restore(t.Context(), o, saved)).Notes, "\n")
	whole(t, o, 3, link)
	kept := must(filepath.Glob(o.Path + ".replaced-*"))[0]
	same(t, "kept", string(must(os.ReadFile(kept))), "damaged")
	same(t, "told", strings.Contains(notes, kept) && strings.Contains(notes, "spent"), true)

	ok(t, os.Remove(o.Path))
	must(Restore(t.Context(), o, saved))
	whole(t, o, 3, link)
}

func TestRestoreRefusesABadBackupAndChangesNothing(t *testing.T) {
	o := fileOptions(t)
	s := open(t, o)
	put(t, s, samples(100)...)
	short := backup(t, s, func() {})
	ok(t, os.Truncate(short, must(os.Stat(short)).Size()-1))
	spoiled := backup(t, s, func() {})
	content, value := must(os.ReadFile(spoiled)), rawWrite(t, s, "cc00099").Value
	content[bytes.Index(content, value)+len(value)-1] ^= 1
	ok(t, os.WriteFile(spoiled, content, 0o600))
	spoil(t, s, "cc00099", -1)
	ok(t, s.SetAside(t.Context(), "c00099"))
	known := backup(t, s, func() {})
	ok(t, s.Close())

	before := folder(o.Path)
	for file, want := range map[string]string{
		short: "use another", spoiled: "c00099", short + "x": "no such file",
		backup(t, open(t, fileOptions(t)), func() {}): "wrong key",
	} {
		_, err := Restore(t.Context(), o, file)
		says(t, err, want)
		same(t, "unchanged", maps.Equal(folder(o.Path), before), true)
	}
	same(t, "damage that was known", must(Restore(t.Context(), o, known)).Unreadable, []string{"c00099"})
}
