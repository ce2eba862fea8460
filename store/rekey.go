package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"keeper/store/internal/files"
	"keeper/store/internal/kv"
	"keeper/store/internal/seal"
)

// Rekey seals the store under a new key, which replaces the key file. No node may be running.
// It mends a damaged store as Mend does, however wide the damage.
// Wherever it is stopped, the store opens whole, and running it again finishes the work.
//
// The new key is on disk before anything is sealed under it, and Open looks for it there.
func Rekey(ctx context.Context, o Options) (Report, error) {
	if o.KeySource != nil {
		return Report{}, fmt.Errorf("keeper cannot put a new key where %s gets it, so nothing was changed: "+
			"run `keeper rekey --new-key-file FILE`, and then put the key from FILE there yourself", o.KeySource)
	}
	site, err := o.home().enter(ctx, true)
	if err != nil {
		return Report{}, err
	}
	defer site.Leave()
	s, err := openRemains(ctx, site, o)
	if err != nil {
		return Report{}, err
	}
	old, err := seal.ReadKey(o.KeyFile)
	if err != nil {
		return Report{}, err
	}
	next, err := prepareKey(o.KeyFile, old)
	if err != nil {
		return Report{}, err
	}
	report, err := s.reseal(ctx, site, next)
	if err == nil {
		err = o.step()
	}
	if err == nil {
		err = adoptKey(o, old)
	}
	if err != nil {
		return Report{}, fmt.Errorf("rekey did not finish; the store has lost nothing by it, so keep both key files and run it again: %w", err)
	}
	report.Notes = append(report.Notes, rekeyNotes(o, old)...)
	return report, nil
}

// reseal replaces the store with a copy under another key, wholly or not at all.
func (s *source) reseal(ctx context.Context, site kv.Site, next *seal.Key) (report Report, err error) {
	err = site.Rewrite(ctx, func(from, to kv.Backend) (err error) {
		s.db = from
		report, err = s.rebuild(ctx, to, next)
		if err != nil {
			return err
		}
		return s.options.step()
	})
	return report, err
}

func oldKeyFile(keyFile, name string) string {
	return files.Resolve(keyFile) + ".old-" + filepath.Base(name)
}

func prepareKey(keyFile string, old *seal.Key) (*seal.Key, error) {
	const remedy = "run rekey with store.key_file set to the writable original, " +
		"which for a systemd credential is the file that LoadCredential= names"
	// A credential is a copy, so a key written there would vanish when the service stops.
	for _, folder := range []string{os.Getenv("CREDENTIALS_DIRECTORY"), "/run/credentials"} {
		if folder != "" && strings.HasPrefix(files.Resolve(keyFile), files.Resolve(folder)+string(filepath.Separator)) {
			return nil, fmt.Errorf("the key file %s is a systemd credential, so nothing was changed: %s", keyFile, remedy)
		}
	}
	next, err := seal.EnsureKey(nextKeyFile(keyFile), keyFile)
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EFBIG):
		return nil, fmt.Errorf("%w; nothing was changed: make room for a second copy of the store, and run rekey again", err)
	case err != nil:
		return nil, fmt.Errorf("%w; nothing was changed: %s", err, remedy)
	case next.Name() == old.Name():
		return nil, fmt.Errorf("%s holds the present key: delete it, and run rekey again", nextKeyFile(keyFile))
	}
	return next, nil
}

func adoptKey(o Options, old *seal.Key) error {
	keyFile := files.Resolve(o.KeyFile)
	if err := os.Link(keyFile, oldKeyFile(keyFile, old.Name())); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := o.step(); err != nil {
		return err
	}
	return files.Rename(nextKeyFile(keyFile), keyFile)
}

func rekeyNotes(o Options, old *seal.Key) []string {
	notes := []string{
		"The new key is in " + o.KeyFile + ". Keep a copy apart from the backups, and make a new backup.",
		"Earlier backups need the old key, which is kept as " + oldKeyFile(o.KeyFile, old.Name()) + ". Delete it when they are gone.",
	}
	return slices.Concat(notes, o.home().newKeyNotes(), o.home().oldKeyNotes())
}
