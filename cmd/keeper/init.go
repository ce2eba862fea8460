package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"keeper/internal/base/hint"
	"keeper/internal/config"
)

func (a *app) initCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "init",
		Short:   "Write a starting configuration",
		Long:    "Write a commented keeper.toml here, or at --config. A file that exists is never overwritten.",
		Example: "  keeper init\n  keeper init --config /etc/keeper/keeper.toml",
		Args:    arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			path := cmp.Or(a.configFlag, os.Getenv("KEEPER_CONFIG"), "keeper.toml")
			if err := writeStarter(path); errors.Is(err, fs.ErrExist) {
				return hint.With(fmt.Errorf("%s exists already, and was left as it is", path),
					"check it with `keeper check`, or name another file with --config")
			} else if err != nil {
				return err
			}
			return show(cmd, false, nil, func(s *screen) {
				s.line("Wrote %s. Add a provider and a mail server to it, then run `keeper check` and `keeper run`.", path)
			})
		},
	}
}

func writeStarter(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = f.WriteString(config.Starter)
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}
