package bolt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"keeper/store/internal/files"
	"keeper/store/internal/kv"
)

// Site holds the lock file beside a bbolt file. That lock outlasts the replacing of the
// file, and the text in it shows that there has been a store.
type Site struct {
	path   string
	noSync bool
	lock   *os.File
	db     *DB // if open
}

const lockText = "A keeper store was made beside this file. While this file exists, keeper will not start a new one.\n"

// Enter takes the lock beside the file at path. With NoSync, commits do not wait for the disk.
func Enter(path string, noSync bool) (*Site, error) {
	if path == "" {
		return nil, errors.New("the store has neither a path nor a PostgreSQL URL")
	}
	path = files.Resolve(path)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("making the store's folder: %w", err)
	}
	lock, err := os.OpenFile(path+".lock", os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("opening the store: %w: run keeper as the user who owns that folder", err)
	}
	if err := errors.Join(lockFile(lock), files.CopyOwner(lock.Name(), path)); err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Site{path: path, noSync: noSync, lock: lock}, nil
}

func (f *Site) shut() {
	if f.db != nil {
		_ = f.db.stop()
		f.db = nil
	}
}

func (f *Site) Leave() {
	f.shut()
	unlockFile(f.lock)
}

func (f *Site) Open(context.Context) (kv.Backend, error) {
	f.shut()
	mark, err := f.lock.Stat()
	if err != nil {
		return nil, err
	}
	if _, err := os.Lstat(f.path); errors.Is(err, fs.ErrNotExist) {
		if mark.Size() == 0 {
			return nil, kv.ErrNoStore
		}
		return nil, fmt.Errorf("%s is missing, though there was a store there: put it back or run `keeper restore FILE`; "+
			"to start again with no connections, delete %s", f.path, f.lock.Name())
	}
	f.db, err = Open(f.path, false, f.noSync)
	if err != nil {
		return nil, err
	}
	f.db.journal.left.Store(true)
	_ = f.db.drainJournal() // the first look-up that needs it tries again, and says why it cannot
	if mark.Size() == 0 {
		_, _ = f.lock.WriteString(lockText) // a full disk must not keep the store shut
	}
	f.db.siteLock = f.lock
	return f.db, nil
}

func (f *Site) Create(ctx context.Context, first []kv.Write) error {
	return f.Replace(ctx, func(db kv.Backend) error { return db.Commit(ctx, first) })
}

func (f *Site) Replace(_ context.Context, fill func(kv.Backend) error) error {
	draft := f.path + ".tmp"
	defer func() { _ = os.Remove(draft) }()
	if err := Build(draft, f.noSync, fill); err != nil {
		return err
	}
	if err := files.CopyOwner(draft, f.path); err != nil {
		return err
	}
	f.shut()
	return files.Rename(draft, f.path)
}

func (f *Site) Rewrite(ctx context.Context, fill func(old, next kv.Backend) error) error {
	return f.Replace(ctx, func(next kv.Backend) error { return fill(f.db, next) })
}

// Build makes a new file at path, in the place of any that a killed process left.
func Build(path string, noSync bool, fill func(kv.Backend) error) error {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := bbolt.Open(path, 0o600, &bbolt.Options{
		NoSync: true, NoGrowSync: true, InitialMmapSize: mapHeadroom, FreelistType: bbolt.FreelistMapType,
	})
	if err != nil {
		return fmt.Errorf("making %s: %w", path, err)
	}
	db := newBolt(file)
	err = file.Update(func(tx *bbolt.Tx) (err error) {
		for _, name := range buckets {
			_, err = tx.CreateBucket(name)
			if err != nil {
				break
			}
		}
		return err
	})
	if err == nil {
		err = fill(db)
	}
	if err == nil && !noSync {
		err = file.Sync()
	}
	return errors.Join(err, db.stop())
}

// Open looks a file over without the right to write before it opens it for use.
func Open(path string, readOnly, noSync bool) (*DB, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("opening the store: %w", err)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder: name the store's file", path)
	case info.Size() == 0:
		return nil, kv.Damaged(path, "it is empty")
	}
	file, err := openFile(path, bbolt.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	err = guard(path, func() error {
		return file.View(func(tx *bbolt.Tx) error { return inspect(tx, path, info.Size()) })
	})
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if !readOnly {
		_ = file.Close()
		file, err = openFile(path, bbolt.Options{
			NoSync: noSync, NoGrowSync: noSync, NoStatistics: true,
			InitialMmapSize: int(info.Size()) + mapHeadroom, FreelistType: bbolt.FreelistMapType,
		})
		if err != nil {
			return nil, err
		}
	}
	return newBolt(file), nil
}

func openFile(path string, o bbolt.Options) (file *bbolt.DB, err error) {
	var handle *os.File
	o.Timeout = time.Nanosecond
	o.OpenFile = func(name string, flags int, mode os.FileMode) (_ *os.File, err error) {
		handle, err = os.OpenFile(name, flags&^os.O_CREATE, mode)
		return handle, err
	}
	err = guard(path, func() (err error) {
		file, err = bbolt.Open(path, 0o600, &o)
		var system interface{ Timeout() bool } // every error of the operating system has it
		switch {
		case err == nil:
			return nil
		case errors.Is(err, bolterrors.ErrTimeout):
			return fmt.Errorf("%s: %w", path, kv.ErrBusy)
		case errors.As(err, &system):
			return fmt.Errorf("opening the store: %w", err)
		}
		return kv.Damaged(path, err.Error())
	})
	if err != nil && handle != nil {
		unlockFile(handle)
	}
	return file, err
}

// upgraded returns the envelopes, first raising a file of format 1 to the present one. It is part of
// a commit, so that a file which is only read stays as it is, and one on a full disk still opens.
func upgraded(tx *bbolt.Tx) (*bbolt.Bucket, error) {
	if envelopes := tx.Bucket(envelopesBucket); envelopes != nil {
		return envelopes, nil
	}
	records := tx.Bucket(recordsBucket)
	h, ok := kv.ParseHeader(records.Get([]byte(kv.HeaderKey)))
	if !ok {
		return nil, kv.Damaged(tx.DB().Path(), "its header is missing or unreadable")
	}
	h.Format = kv.Format
	if err := records.Put([]byte(kv.HeaderKey), h.Encode()); err != nil {
		return nil, err
	}
	return tx.CreateBucket(envelopesBucket)
}
