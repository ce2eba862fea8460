// Package spillfile owns the small sealed files in which answers wait while the store cannot take them.
// Their room is set aside beforehand, so they can be written on a full disk.
package spillfile

import (
	"bytes"
	"cmp"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/crypto/chacha20poly1305"
)

// File is one such file, which this process has locked.
type File struct {
	// Entries is what the file held when it was opened.
	Entries [][]byte

	file    *os.File
	aead    cipher.AEAD
	durable bool
	end     int64 // of the entries
}

// maxFiles is how many processes can use one folder at a time.
const maxFiles = 16

// ErrUnreadable marks the error for a file that may hold answers. Any other error leaves none unread.
var ErrUnreadable = errors.New("a file that may hold new tokens cannot be read")

// OpenAll opens the files in a folder that no other process has. If there is none, it makes one. After an error
// it still returns those that it could open. With durable unset, for simulations, writes do not wait for the disk.
func OpenAll(dir string, key []byte, durable bool) (files []*File, err error) {
	aead, err := chacha20poly1305.NewX(key)
	if err != nil {
		return nil, err
	}
	trouble := os.MkdirAll(dir, 0o700)
	for i := range maxFiles {
		path := filepath.Join(dir, fmt.Sprintf("answers.%d", i))
		create := len(files) == 0 && trouble == nil
		f := &File{aead: aead, durable: durable}
		switch err := f.open(path, create); {
		case err == nil:
			files = append(files, f)
		case errors.Is(err, errInUse), errors.Is(err, fs.ErrNotExist) && !create:
		case mayHoldAnswers(path):
			return files, fmt.Errorf("%w: %w; let keeper's user read and write it", ErrUnreadable, err)
		default:
			trouble = cmp.Or(trouble, err)
		}
	}
	return files, trouble
}

var errInUse = errors.New("another process has the file")

func (f *File) open(path string, create bool) (err error) {
	flags := os.O_RDWR
	if create {
		flags |= os.O_CREATE
	}
	f.file, err = os.OpenFile(path, flags, 0o600)
	if err != nil {
		return err
	}
	err = errInUse
	if tryLock(f.file) {
		err = f.read()
	}
	if err != nil {
		f.Close()
	}
	return err
}

// mayHoldAnswers is false only for what is known to hold none, as a cleared file on a read-only disk is.
func mayHoldAnswers(path string) bool {
	data, err := os.ReadFile(path)
	if err == nil {
		return len(bytes.Trim(data, "\x00")) > 0
	}
	noSuchFile := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.EISDIR)
	return !noSuchFile
}

// Path is where the file is.
func (f *File) Path() string { return f.file.Name() }

// An entry is the length of the rest, a nonce, and the sealed bytes. Zeros follow the last.
const lengthSize = 4

var purpose = []byte("answer/1")

// read passes over an entry that does not open: it was being written when the process ended, or has been damaged since.
func (f *File) read() error {
	data, err := io.ReadAll(f.file)
	if err != nil {
		return err
	}
	nonceSize := int64(f.aead.NonceSize())
	for at := int64(0); at+lengthSize <= int64(len(data)); {
		size := int64(binary.BigEndian.Uint32(data[at:]))
		rest := data[at+lengthSize:]
		if size < nonceSize || size > int64(len(rest)) {
			break
		}
		at += lengthSize + size
		if entry, err := f.aead.Open(nil, rest[:nonceSize], rest[nonceSize:size], purpose); err == nil {
			f.Entries = append(f.Entries, entry)
			f.end = at
		}
	}
	return nil
}

// Reserve makes the file at least size bytes long, by writing them, so that it has that room when the disk is full.
func (f *File) Reserve(size int64) error {
	info, err := f.file.Stat()
	if err != nil || info.Size() >= size {
		return err
	}
	if err := f.write(make([]byte, size-info.Size()), info.Size()); err != nil || !f.durable {
		return err
	}
	dir, err := os.Open(filepath.Dir(f.file.Name()))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Append seals an entry, and returns once it is on the disk.
func (f *File) Append(entry []byte) error {
	nonce := make([]byte, f.aead.NonceSize())
	_, _ = rand.Read(nonce) // it never fails
	sealed := f.aead.Seal(nonce, nonce, entry, purpose)
	record := append(binary.BigEndian.AppendUint32(nil, uint32(len(sealed))), sealed...)
	if err := f.write(record, f.end); err != nil {
		return err
	}
	f.end += int64(len(record))
	return nil
}

// Clear overwrites the entries, and keeps their room.
func (f *File) Clear() error {
	if f.end == 0 {
		return nil
	}
	err := f.write(make([]byte, f.end), 0)
	f.end = 0
	return err
}

func (f *File) write(data []byte, at int64) error {
	if _, err := f.file.WriteAt(data, at); err != nil || !f.durable {
		return err
	}
	return f.file.Sync()
}

// Close lets go of the file.
func (f *File) Close() { _ = f.file.Close() } // every write has been synced
