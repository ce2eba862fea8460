package main

import (
	"context"

	"github.com/spf13/cobra"

	"keeper/internal/app/client"
	"keeper/internal/config"
	"keeper/store"
)

func (a *app) rekeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rekey",
		Short: "Seal the store under a new key, and mend it if it is damaged",
		Long: "Make a new key, seal every record under it, and replace the key file. The daemon must be stopped.\n" +
			"If it is cut short, the store still opens, and running it again finishes the work.\n\n" +
			"It builds the indexes afresh. From a damaged store it saves every record that can be read,\n" +
			"names those that are lost, and keeps the damaged file beside the new one.\n\n" +
			"keeper cannot replace a key that comes from key_env or key_command. Give --new-key-file, and\n" +
			"afterwards put the key from that file in the place of the old one.",
		Example: "  systemctl stop keeper\n  keeper rekey\n  systemctl start keeper\n\n  keeper rekey --new-key-file /root/new-store-key",
		Args:    arguments(),
	}
	newKeyFile := cmd.Flags().String("new-key-file", "",
		"seal under the key in this `FILE`, made if need be, and leave the present key as it is")
	return a.maintain(cmd, "Resealed", func(ctx context.Context, cfg *config.Config, _ []string) (store.Report, error) {
		if client.NeverMade(cfg.Store) {
			return store.Report{}, client.ErrNoStore(cfg.Store.Path)
		}
		if *newKeyFile != "" {
			return store.RekeyTo(ctx, cfg.Store, *newKeyFile)
		}
		return store.Rekey(ctx, cfg.Store)
	})
}
