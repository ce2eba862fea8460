package main

import (
	"github.com/spf13/cobra"

	"keeper/internal/app/client"
)

func (a *app) backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the store, sealed, while the daemon runs",
		Long: "Write a consistent copy of the store to FILE, or with - to standard output. The copy is sealed:\n" +
			"restoring it takes the store's key too, which it does not hold. Records that are damaged in the store\n" +
			"are set aside in the copy, so that the rest can be restored.",
		Example: "  keeper backup /var/backups/keeper-$(date +%F).db",
		Args:    arguments("FILE"),
	}
	force := cmd.Flags().Bool("force", false, "overwrite the file if it exists")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		if path == "-" && isTerminal(cmd.OutOrStdout()) {
			return misuse("a backup is not text; redirect standard output, or name a file")
		}
		return a.reach(cmd, client.Reading, func(c *client.Client) (err error) {
			if path == "-" {
				path = "standard output"
				err = c.Backup(cmd.OutOrStdout())
			} else {
				err = writeFile(path, *force, c.Backup)
			}
			if err == nil {
				note(cmd, "Wrote the backup to %s.", path)
				note(cmd, "It is of no use without the key, %s. Keep a copy of that somewhere else.", a.keyFile())
			}
			return err
		})
	}
	return cmd
}

func (a *app) keyFile() string {
	if cfg, err := a.loadConfig(); err == nil {
		if cfg.Store.KeySource != nil {
			return "which comes from " + cfg.Store.KeyPlace()
		}
		return cfg.Store.KeyFile
	}
	return "which is named under [store], or else store.key in the state folder"
}
