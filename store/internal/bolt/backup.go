package bolt

import (
	"context"
	"io"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

	"keeper/store/internal/files"
	"keeper/store/internal/kv"
)

// Backup first copies the file to the temporary folder, so that a slow w holds no transaction open:
// bbolt reuses no page while one is, and the store would grow with every commit.
func (b *DB) Backup(ctx context.Context, w io.Writer, rebuild kv.Rebuilder) error {
	f := b.file.Load()
	var spooled *os.File
	err := f.pinned(func(tx *bbolt.Tx, at snapshot) error {
		restorable := true
		err := f.examine(ctx, at, everyNode, func(key string, value []byte) { restorable = restorable && rebuild.Restorable(key, value) })
		if err != nil {
			return err
		}
		if !restorable || f.damage.Load() != nil {
			spooled, err = f.rebuilt(ctx, at, rebuild)
			return err
		}
		snapshot := func(to io.Writer) error {
			_, err := tx.WriteTo(to)
			return err
		}
		spooled, err = spool(ctx, snapshot)
		if err != nil {
			return snapshot(w) // a disk with no room must not prevent a backup to somewhere else
		}
		return nil
	})
	if spooled == nil {
		return err
	}
	defer discard(spooled)
	_, err = io.Copy(w, spooled)
	return err
}

// rebuilt returns a temporary file that is made from the records of a snapshot.
func (f *file) rebuilt(ctx context.Context, at snapshot, rebuild kv.Rebuilder) (*os.File, error) {
	left, err := f.remainsAt(ctx, at)
	if err != nil {
		return nil, err
	}
	source := &file{path: f.path}
	source.remains.Store(left)
	frozen := newBolt(source, true)
	defer func() { _ = frozen.Close() }()

	folder, err := os.MkdirTemp("", "keeper-backup-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "keeper.db")
	if err := rebuild.Build(frozen, path); err != nil {
		return nil, err
	}
	return os.Open(path)
}

// remainsAt refuses wide damage: a backup of what that leaves must not take the place of an earlier one.
func (f *file) remainsAt(ctx context.Context, at snapshot) (*remains, error) {
	if f.damage.Load() == nil {
		return salvageOf(ctx, at).remains(), ctx.Err()
	}
	if err := f.salvage(ctx); err != nil {
		return nil, err
	}
	if d := f.damage.Load(); d.Extent > kv.Slight {
		return nil, d
	}
	return f.remains.Load(), nil
}

// spool returns a temporary file with what fill writes, to be read from its start.
func spool(ctx context.Context, fill func(io.Writer) error) (*os.File, error) {
	file, err := os.CreateTemp("", "keeper-backup-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where an open file needs no name, even a kill leaves nothing behind
	err = fill(files.Until(ctx, file))
	if err == nil {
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
