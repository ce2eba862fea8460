package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"keeper/internal/base/hint"
	"keeper/internal/config"
	"keeper/store"
)

func (a *app) restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Put a backup in the store's place",
		Long: "Verify a backup, and put it in the store's place. The file that was there is kept beside it.\n" +
			"The daemon must be stopped, and the key that sealed the backup must be in place, or named by --key-file.\n\n" +
			"Refresh tokens that have rotated since the backup are spent, so those users must authorize again.\n" +
			"For a damaged store, try `keeper rekey` first: it keeps the present tokens.",
		Example: "  systemctl stop keeper\n  keeper restore /var/backups/keeper-2026-03-25.db",
		Args:    arguments("FILE"),
	}
	keyFile := cmd.Flags().String("key-file", "", "the `FILE` with the key that sealed the backup, if that is not the store's key any more")
	return a.maintain(cmd, "Restored", func(ctx context.Context, cfg *config.Config, args []string) (store.Report, error) {
		if _, err := os.Stat(args[0]); err != nil {
			return store.Report{}, hint.With(err, "name a file that `keeper backup` wrote")
		}
		report, err := store.RestoreWith(ctx, cfg.Store, args[0], *keyFile)
		if errors.Is(err, store.ErrWrongKey) && *keyFile == "" {
			err = hint.With(err, "if the backup is from before a rekey, put the key of that time in a file, and name it with --key-file")
		}
		return report, err
	})
}
