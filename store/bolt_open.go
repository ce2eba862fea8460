package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/go-json-experiment/json"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// fileSite holds the lock file beside a bbolt file. That lock outlasts the replacing of the
// file, and the text in it shows that there has been a store.
type fileSite struct {
	path   string
	noSync bool
	lock   *os.File
	db     *bolt // if open
}

const lockText = "A keeper store was made beside this file. While this file exists, keeper will not start a new one.\n"

func enterFile(o Options) (*fileSite, error) {
	if o.Path == "" {
		return nil, errors.New("the store has neither a path nor a PostgreSQL URL")
	}
	path := resolve(o.Path)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, fmt.Errorf("making the store's folder: %w", err)
	}
	lock, err := os.OpenFile(path+".lock", os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("opening the store: %w: run keeper as the user who owns that folder", err)
	}
	if err := errors.Join(lockFile(lock), copyOwner(lock.Name(), path)); err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &fileSite{path: path, noSync: o.NoSync, lock: lock}, nil
}

func (f *fileSite) shut() {
	if f.db != nil {
		_ = f.db.stop()
		f.db = nil
	}
}

func (f *fileSite) leave() {
	f.shut()
	unlockFile(f.lock)
}

func (f *fileSite) open(context.Context) (backend, error) {
	f.shut()
	mark, err := f.lock.Stat()
	if err != nil {
		return nil, err
	}
	if _, err := os.Lstat(f.path); errors.Is(err, fs.ErrNotExist) {
		if mark.Size() == 0 {
			return nil, errNoStore
		}
		return nil, fmt.Errorf("%s is missing, though there was a store there: put it back or run `keeper restore FILE`; "+
			"to start again with no connections, delete %s", f.path, f.lock.Name())
	}
	if f.db, err = openBolt(f.path, false, f.noSync); err != nil {
		return nil, err
	}
	if mark.Size() == 0 {
		_, _ = f.lock.WriteString(lockText) // a full disk must not keep the store shut
	}
	f.db.closed = func() { unlockFile(f.lock) }
	return f.db, nil
}

func (f *fileSite) create(ctx context.Context, first []write) error {
	return f.replace(ctx, func(db backend) error { return db.commit(ctx, first) })
}

func (f *fileSite) replace(_ context.Context, fill func(backend) error) error {
	draft := f.path + ".tmp"
	defer func() { _ = os.Remove(draft) }()
	if err := buildBolt(draft, f.noSync, fill); err != nil {
		return err
	}
	if err := copyOwner(draft, f.path); err != nil {
		return err
	}
	f.shut()
	return rename(draft, f.path)
}

func (f *fileSite) rewrite(ctx context.Context, fill func(old, next backend) error) error {
	return f.replace(ctx, func(next backend) error { return fill(f.db, next) })
}

// buildBolt makes a new file at path, in the place of any that a killed process left.
func buildBolt(path string, noSync bool, fill func(backend) error) error {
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
			if _, err = tx.CreateBucket(name); err != nil {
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

// openBolt looks a file over without the right to write before it opens it for use.
func openBolt(path string, readOnly, noSync bool) (*bolt, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("opening the store: %w", err)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder: name the store's file", path)
	case info.Size() == 0:
		return nil, damaged(path, "it is empty")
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
			return fmt.Errorf("%s: %w", path, ErrBusy)
		case errors.As(err, &system):
			return fmt.Errorf("opening the store: %w", err)
		}
		return damaged(path, err.Error())
	})
	if err != nil && handle != nil {
		unlockFile(handle)
	}
	return file, err
}

// upgraded returns the envelopes, first raising a file of format 1 to the present one. It is part of
// a commit, so that a file which is only read stays as it is, and one on a full disk still opens.
func upgraded(tx *bbolt.Tx) (*bbolt.Bucket, error) {
	if _, err := tx.CreateBucketIfNotExists(journalBucket); err != nil { // a file of format 2 may lack it too
		return nil, err
	}
	if envelopes := tx.Bucket(envelopesBucket); envelopes != nil {
		return envelopes, nil
	}
	var h header
	records := tx.Bucket(recordsBucket)
	if err := json.Unmarshal(records.Get([]byte(headerKey)), &h); err != nil {
		return nil, damaged(tx.DB().Path(), "its header is missing or unreadable")
	}
	h.Format = format
	if err := records.Put([]byte(headerKey), must(json.Marshal(h))); err != nil {
		return nil, err
	}
	return tx.CreateBucket(envelopesBucket)
}
