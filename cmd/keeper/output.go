package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keeper/internal/base/hint"
)

// writeFile makes a private file of what fill writes, whole or not at all.
func writeFile(path string, overwrite bool, fill func(io.Writer) error) error {
	if err := mayWrite(path, overwrite); err != nil {
		return err
	}
	folder := filepath.Dir(path)
	f, err := os.CreateTemp(folder, "."+filepath.Base(path)+".*.tmp")
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write in %s: %w", folder, cause.Err)
	} else if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	if err := errors.Join(fill(f), f.Sync(), f.Close()); err != nil {
		return err
	}
	// A link refuses a file that has appeared meanwhile. Not every file system has links.
	if overwrite || os.Link(f.Name(), path) != nil {
		if err := mayWrite(path, overwrite); err != nil {
			return err
		}
		if err := os.Rename(f.Name(), path); err != nil {
			return err
		}
	}
	if dir, err := os.Open(folder); err == nil {
		_ = dir.Sync() // nor can every one sync a folder
		_ = dir.Close()
	}
	return nil
}

func mayWrite(path string, overwrite bool) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return hint.With(fmt.Errorf("%s is not a plain file", path), "name a file, or - for standard output")
	case !overwrite:
		return hint.With(fmt.Errorf("%s exists already, and was left as it is", path), "name another file, or overwrite it with --force")
	}
	// A store has a lock file beside it.
	if _, err := os.Lstat(path + ".lock"); err == nil || slices.Contains([]string{".key", ".toml"}, strings.ToLower(filepath.Ext(path))) {
		return hint.With(fmt.Errorf("%s looks like a store, a key or a configuration, which even --force does not overwrite", path),
			"name another file")
	}
	return nil
}
