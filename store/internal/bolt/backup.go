package bolt

import (
	"context"
	"io"
	"os"

	"go.etcd.io/bbolt"

	"keeper/store/internal/files"
	"keeper/store/internal/kv"
)

// Backup first copies the file to the temporary folder, so that a slow w holds no transaction open:
// bbolt reuses no page while one is, and the store would grow with every commit.
func (b *DB) Backup(ctx context.Context, w io.Writer, _ kv.Rebuilder) error {
	snapshot := func(to io.Writer) error {
		return b.within(false, func(tx *bbolt.Tx) error {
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
