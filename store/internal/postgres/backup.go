package postgres

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"

	"keeper/store/internal/kv"
)

// Backup builds the file in the temporary folder, so that a slow w holds no transaction open.
func (p DB) Backup(ctx context.Context, w io.Writer, rebuild kv.Rebuilder) error {
	folder, err := os.MkdirTemp("", "keeper-backup-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "keeper.db")
	err = p.pool.transact(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		return rebuild.Build(p.within(tx), path)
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
