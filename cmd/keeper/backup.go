package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"keeper/internal/app/api"
)

func (a *app) backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the store, sealed, while the daemon runs",
		Long: "Write a consistent copy of the store to FILE, or with - to standard output. The copy is sealed:\n" +
			"restoring it takes the store's key too, which it does not hold.",
		Example: "  keeper backup /var/backups/keeper-$(date +%F).db",
		Args:    arguments("FILE"),
	}
	force := cmd.Flags().Bool("force", false, "overwrite the file if it exists")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		if path == "-" && isTerminal(cmd.OutOrStdout()) {
			return misuse("a backup is not text; redirect standard output, or name a file")
		}
		return a.reach(cmd, reading, func(c *client) (err error) {
			if path == "-" {
				path, err = "standard output", c.backup(cmd.OutOrStdout())
			} else {
				err = writeFile(path, *force, c.backup)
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

func (c *client) backup(to io.Writer) error {
	resp, err := c.send(http.MethodGet, "/v1/backup", nil)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if _, err = io.Copy(to, resp.Body); c.ctx.Err() != nil {
		return errInterrupted
	}
	if cause := resp.Trailer.Get(api.ErrorTrailer); err == nil && cause != "" {
		err = errors.New(cause)
	}
	if err != nil {
		return fmt.Errorf("the backup broke off: %w", err)
	}
	return nil
}
