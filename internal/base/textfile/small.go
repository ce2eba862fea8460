package textfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// MaxSmall is the size of the largest file that is read whole: settings, a secret, a language, a template.
const MaxSmall = 1 << 20

// ErrTooLarge is for a file of more than MaxSmall bytes.
var ErrTooLarge = errors.New("the file is larger than 1 MB")

// ReadSmall reads a file of at most MaxSmall bytes. Its errors leave out the path.
func ReadSmall(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	return readAndClose(f)
}

// ReadSmallIn is ReadSmall for a file in a folder.
func ReadSmallIn(folder fs.FS, name string) ([]byte, error) {
	f, err := folder.Open(name)
	if err != nil {
		return nil, withoutPath(err)
	}
	return readAndClose(f)
}

func readAndClose(f io.ReadCloser) ([]byte, error) {
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, MaxSmall+1))
	if err != nil {
		return nil, withoutPath(err)
	}
	if len(data) > MaxSmall {
		return nil, ErrTooLarge
	}
	return data, nil
}

func withoutPath(err error) error {
	if withPath, ok := errors.AsType[*fs.PathError](err); ok {
		return withPath.Err
	}
	return err
}
