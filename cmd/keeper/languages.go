package main

import (
	"strings"

	"github.com/spf13/cobra"

	"keeper/internal/base/phrase"
	"keeper/internal/config"
)

type spoken struct {
	Language string   `json:"language"`
	Missing  []string `json:"missing"`
}

func (a *app) languagesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "languages [CODE]",
		Short: "List the languages of mail and pages, or print one's file",
		Long: "List the languages of mail and pages, with the phrases that each lacks. With a CODE, print that\n" +
			"built-in language's file, to copy from when you amend or add one in languages_dir.",
		Example: "  keeper languages\n  keeper languages en > languages/sv.toml   # then translate it",
		Args:    cobra.MaximumNArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			file, err := phrase.File(args[0])
			if err == nil {
				_, err = cmd.OutOrStdout().Write(file)
			}
			return err
		}
		catalog := phrase.BuiltIn()
		if path, err := a.configPath(); err == nil {
			cfg, err := config.Load(path)
			if err != nil {
				return err
			}
			catalog = cfg.Phrases
		}
		var all []spoken
		for _, name := range catalog.Languages() {
			all = append(all, spoken{name, catalog.Missing(name)})
		}
		return show(cmd, *asJSON, all, func(s *screen) {
			for _, one := range all {
				if len(one.Missing) == 0 {
					s.line("%s: complete", one.Language)
				} else {
					s.line("%s: lacks %s", one.Language, strings.Join(one.Missing, ", "))
				}
			}
		})
	}
	return cmd
}
