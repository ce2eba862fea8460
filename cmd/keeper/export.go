package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/runes"
	"golang.org/x/text/transform"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
	"keeper/internal/app/grantfile"
)

var exportFormats = []string{"csv", "json", "jsonl"}

type exporting struct {
	format, output      string
	withTokens, force   bool
	written, unreadable int
}

func (a *app) exportCommand() *cobra.Command {
	ex := new(exporting)
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write out all connections",
		Long: "Write out all connections, with no tokens unless you ask. An export with tokens can be imported\n" +
			"elsewhere. It is as secret as the store, and goes stale at the next refresh.",
		Example: "  keeper export > connections.csv\n  keeper export --with-tokens --output grants.jsonl",
		Args:    arguments(),
	}
	f := cmd.Flags()
	f.StringVar(&ex.format, "format", "", "the `FORMAT`: csv, json or jsonl (default: by the extension of --output, else csv)")
	f.StringVarP(&ex.output, "output", "o", "-", "write to this `FILE`, which only its owner can read")
	f.BoolVar(&ex.withTokens, "with-tokens", false, "include the tokens")
	f.BoolVar(&ex.force, "force", false, "overwrite the file if it exists")
	asJSON := jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "format")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if extension := strings.ToLower(strings.TrimPrefix(filepath.Ext(ex.output), ".")); *asJSON {
			ex.format = "json"
		} else if slices.Contains(exportFormats, extension) {
			ex.format = cmp.Or(ex.format, extension)
		}
		if ex.format = cmp.Or(ex.format, "csv"); !slices.Contains(exportFormats, ex.format) {
			return misuse("--format must be csv, json or jsonl")
		}
		return a.reach(cmd, client.Reading, func(c *client.Client) error { return ex.run(cmd, c) })
	}
	return cmd
}

func (ex *exporting) run(cmd *cobra.Command, c *client.Client) (err error) {
	fill := func(w io.Writer) error { return ex.write(cmd, c, w) }
	switch out := cmd.OutOrStdout(); {
	case ex.output != "-":
		if err = writeFile(ex.output, ex.force, fill); err == nil {
			note(cmd, "Wrote %s to %s.", count(ex.written, "connection"), ex.output)
		}
	case isTerminal(out):
		err = fill(transform.NewWriter(out, runes.Remove(runes.Predicate(func(r rune) bool { return r != '\n' && unprintable(r) }))))
	default:
		err = fill(out)
	}
	if err != nil {
		return err
	}
	if ex.withTokens && c.Daemon {
		note(cmd, "The daemon goes on refreshing, which spends these tokens. To move them elsewhere, stop it and export again.")
	}
	if ex.unreadable > 0 {
		return fmt.Errorf("the export lacks %s, named above", count(ex.unreadable, "damaged record"))
	}
	return nil
}

func (ex *exporting) write(cmd *cobra.Command, c *client.Client, to io.Writer) error {
	w, err := grantfile.NewWriter(to, ex.format, ex.withTokens)
	if err != nil {
		return err
	}
	err = c.Export(ex.withTokens, func(page api.Page[api.Exported]) (bool, error) {
		noteUnreadable(cmd, page.Unreadable)
		ex.written += len(page.Connections)
		ex.unreadable += len(page.Unreadable)
		for _, e := range page.Connections {
			record := grantfile.Record{ID: e.ID, Fields: e.Masked(), Status: e.Status, Reason: e.Reason, LastRefreshAt: e.LastRefreshAt.Time}
			if err := w.Write(record); err != nil {
				return false, err
			}
		}
		return true, nil
	})
	if err != nil {
		return err
	}
	return w.Close()
}
