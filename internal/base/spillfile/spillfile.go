// Package spillfile owns the small sealed files in which answers wait while the store cannot take them.
// Their room is set aside beforehand, so they can be written on a full disk.
package spillfile

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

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

// OpenAll opens the files in a folder that no other process has. If there is none, it makes one.
// With durable unset, for simulations, writes do not wait for the disk.
func OpenAll(dir string, key []byte, durable bool) (files []*File, err error) {
	aead, err := chacha20poly1305.NewX(key)
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	for i := 0; err == nil && i < maxFiles; i++ {
		flags := os.O_RDWR
		if len(files) == 0 {
			flags |= os.O_CREATE
		}
		var file *os.File
		if file, err = os.OpenFile(filepath.Join(dir, fmt.Sprintf("answers.%d", i)), flags, 0o600); err != nil {
			break
		}
		f := &File{file: file, aead: aead, durable: durable}
		if !tryLock(file) {
			f.Close()
		} else if err = f.read(); err != nil {
			f.Close()
		} else {
			files = append(files, f)
		}
	}
	if errors.Is(err, fs.ErrNotExist) && len(files) > 0 {
		err = nil
	}
	return files, err
}

// An entry is the length of the rest, a nonce, and the sealed bytes. Zeros follow the last.
const lengthSize = 4

var purpose = []byte("answer/1")

// read stops at the first entry that does not open: it was being written when the process ended.
func (f *File) read() error {
	data, err := io.ReadAll(f.file)
	for err == nil && len(data) >= lengthSize {
		size, nonce := int64(binary.BigEndian.Uint32(data)), int64(f.aead.NonceSize())
		if data = data[lengthSize:]; size < nonce || size > int64(len(data)) {
			break
		}
		entry, torn := f.aead.Open(nil, data[:nonce], data[nonce:size], purpose)
		if torn != nil {
			break
		}
		f.Entries, f.end, data = append(f.Entries, entry), f.end+lengthSize+size, data[size:]
	}
	return err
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
