package importer

import (
	"errors"
	"fmt"
	"io"
	"os"

	"keeper/internal/base/hint"
)

// Open opens a file so that it can be read twice, even if it is a pipe.
func Open(path string) (io.ReadSeekCloser, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && info.Mode().IsRegular() {
		return f, nil
	}
	defer func() { _ = f.Close() }()
	if err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder; name a file", path)
	}
	return Hold(f)
}

// Hold keeps what comes down a pipe, encrypted, so that it can be read twice.
func Hold(from io.Reader) (io.ReadSeekCloser, error) {
	s, err := newSpool()
	if err != nil {
		return nil, hint.With(err, "set TMPDIR to a folder with room for the input")
	}
	size, err := io.Copy(s, from)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("holding the input in %s: %w", os.TempDir(), err), s.Close())
	}
	return struct {
		io.ReadSeeker
		io.Closer
	}{io.NewSectionReader(s, 0, size), s}, nil
}
