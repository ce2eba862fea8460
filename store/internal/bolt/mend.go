package bolt

import (
	"context"

	"go.etcd.io/bbolt"

	"keeper/store/internal/kv"
)

func (b *DB) Damage() *kv.Damage { return b.file.Load().damage.Load() }

func (b *DB) Examine(ctx context.Context) error {
	f := b.file.Load()
	err := f.pinned(func(_ *bbolt.Tx, at snapshot) error { return f.examine(ctx, at, everyNode, seeNothing) })
	if f.damage.Load() == nil {
		return err
	}
	return f.salvage(ctx)
}

// Renew keeps the leases, which are those of refreshes that are still out.
func (b *DB) Renew(fill func(kv.Backend) error) error {
	if err := replace(b.path, b.noSync, fill, func() {}); err != nil {
		return err
	}
	next, err := openFile(b.path, false, b.noSync)
	if err != nil {
		return err
	}
	old := b.file.Swap(next)
	_ = old.close() // nothing in it is needed any more
	return nil
}
