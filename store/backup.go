package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"go.etcd.io/bbolt"
)

// Backup writes the store as it is at one moment, as a sealed bbolt file, while commits go on.
// The file is first built in the temporary folder, so that a slow w holds no transaction open:
// bbolt reuses no page while one is, and the store would grow with every commit.
func (s *Store) Backup(ctx context.Context, w io.Writer) error {
	if err := s.admit(ctx); err != nil {
		return err
	}
	w = contextWriter{ctx, w}
	if db, ok := s.bare().(postgres); ok {
		return s.backupPostgres(ctx, db, w)
	}
	snapshot := func(to io.Writer) error {
		return s.bare().(*bolt).within(false, func(tx *bbolt.Tx) error {
			_, err := tx.WriteTo(to)
			return err
		})
	}
	file, err := spool(ctx, snapshot)
	if err != nil {
		return snapshot(w) // a disk with no room must not prevent a backup to somewhere else
	}
	defer discard(file)
	_, err = io.Copy(w, file)
	return err
}

// spool returns a temporary file with what fill writes, to be read from its start.
func spool(ctx context.Context, fill func(io.Writer) error) (*os.File, error) {
	file, err := os.CreateTemp("", "keeper-backup-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where an open file needs no name, even a kill leaves nothing behind
	if err = fill(contextWriter{ctx, file}); err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		discard(file)
		return nil, err
	}
	return file, nil
}

func discard(file *os.File) {
	_ = file.Close()
	_ = os.Remove(file.Name())
}

type contextWriter struct {
	ctx context.Context
	to  io.Writer
}

func (w contextWriter) Write(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	return w.to.Write(p)
}

func (s *Store) backupPostgres(ctx context.Context, db postgres, w io.Writer) error {
	folder, err := os.MkdirTemp("", "keeper-backup-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "keeper.db")
	err = db.pool.transact(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		snapshot := &Store{db: db.within(tx), key: s.key, linkKey: s.linkKey, options: s.options}
		return buildBolt(path, true, func(file backend) error {
			_, err := snapshot.copyTo(ctx, file, s.key, header{})
			return err
		})
	})
	if err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(w, file)
	return errors.Join(err, file.Close())
}

// Restore puts a backup in the store's place, once every record of it has been verified. A file that
// was there, sound or not, is kept beside it. A PostgreSQL store must be empty. No node may be running.
func Restore(ctx context.Context, o Options, file string) (Report, error) {
	return RestoreWith(ctx, o, file, "")
}

// RestoreWith is Restore for a backup that is sealed under the key in keyFile, if that is not empty.
// The restored store is sealed under its own key.
func RestoreWith(ctx context.Context, o Options, file, keyFile string) (Report, error) {
	site, err := enter(ctx, o, true)
	if err != nil {
		return Report{}, err
	}
	defer site.leave()
	db, err := openBolt(file, true, true)
	if err != nil {
		return Report{}, unsound(file, err)
	}
	defer func() { _ = db.close() }()
	backup, err := verifyBackup(ctx, db, o, file, keyFile)
	if err != nil {
		return Report{}, unsound(file, err)
	}
	k, err := lastingKey(ctx, o)
	if err != nil {
		return Report{}, err
	}
	var kept, replaced string
	if o.shared() {
		replaced, err = vacant(ctx, site, o)
	} else {
		kept, err = makeWay(o)
	}
	if err != nil {
		return Report{}, err
	}
	var report Report
	err = site.replace(ctx, func(next backend) (err error) {
		report, err = backup.copyTo(ctx, next, k, header{Move: rand.Text()})
		if err == nil {
			_, err = (&Store{db: next, key: k}).Once(ctx, restoredMark, time.Now())
		}
		if err == nil {
			err = markReplaced(ctx, next, k, replaced)
		}
		return err
	})
	if err == nil {
		o.forget()
	}
	if kept != "" {
		report.Notes = append(report.Notes, "The file that was there is kept as "+kept+".")
	}
	report.Notes = append(report.Notes, "Refresh tokens that have rotated since the backup was made are spent: "+
		"those connections will need reauthorizing, and their users will be mailed.")
	return report, err
}

const restoredMark = "restored"

// RestoredAt is when the store was last restored from a backup, or zero.
func (s *Store) RestoredAt(ctx context.Context) (time.Time, error) {
	return s.Last(ctx, restoredMark)
}

// unsound gives the remedy for a damaged backup, which is not that for a damaged store.
func unsound(file string, err error) error {
	if d, ok := errors.AsType[*damage](err); ok {
		return fmt.Errorf("the backup %s is damaged (%s), so nothing was changed: use another", file, d.how)
	}
	return err
}

// verifyBackup accepts only damage that the store had already set aside.
func verifyBackup(ctx context.Context, db backend, o Options, file, keyFile string) (*Store, error) {
	h, _, err := readHeader(ctx, db, file)
	if err != nil {
		return nil, err
	}
	from := Options{Path: file, KeyFile: o.KeyFile, KeySource: o.KeySource, BeforeCommit: o.BeforeCommit}
	if keyFile != "" {
		k, err := readKey(keyFile)
		if err != nil {
			return nil, err
		} else if k.name() != h.Key {
			return nil, fmt.Errorf("%w: %s is sealed under key %s, but %s holds key %s: name the file with the key that was in use when the backup was made",
				ErrWrongKey, file, h.Key, keyFile, k.name())
		}
		from.KeyFile, from.KeySource = keyFile, nil
	} else if _, err := os.Stat(oldKeyFile(o.KeyFile, h.Key)); err == nil && o.KeySource == nil {
		from.KeyFile = oldKeyFile(o.KeyFile, h.Key)
	}
	backup, _, err := attach(ctx, db, from)
	if err != nil {
		return nil, err
	}
	return backup, backup.eachBatch(ctx, func(batch []opened) error {
		for _, r := range batch {
			if r.unreadable && !slices.Contains(r.entries, setAsideEntry(r.key)) {
				return fmt.Errorf("the record %q in the backup %s is damaged, so nothing was changed: use another backup, "+
					"or, to do without that record, copy the file into the place of a bbolt store yourself", nameOf(r.key), file)
			}
		}
		return nil
	})
}

// makeWay gives the present file a second name, and returns it.
func makeWay(o Options) (string, error) {
	path := resolve(o.Path)
	first := path + displacedSuffix + time.Now().UTC().Format("20060102-150405")
	for n, kept := 2, first; ; n, kept = n+1, fmt.Sprintf("%s-%d", first, n) {
		switch err := os.Link(path, kept); {
		case errors.Is(err, fs.ErrNotExist):
			return "", nil
		case !errors.Is(err, fs.ErrExist):
			return kept, err
		}
	}
}

const displacedSuffix = ".replaced-"
