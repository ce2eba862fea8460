package importer

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"os"
	"slices"
)

// A spool is a temporary file for text with tokens in it. It has no name, and is encrypted under a key that only this process has.
type spool struct {
	file   *os.File
	block  cipher.Block
	stream cipher.Stream // at the end of the file
	sealed []byte        // the last write, kept for its room
}

func newSpool() (*spool, error) {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp("", "keeper-import-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where an open file cannot be removed, Close does it
	s := &spool{file: file, block: block}
	s.stream = s.streamAt(0)
	return s, nil
}

func (s *spool) streamAt(offset int64) cipher.Stream {
	counter := binary.BigEndian.AppendUint64(make([]byte, aes.BlockSize-8, aes.BlockSize), uint64(offset/aes.BlockSize))
	stream := cipher.NewCTR(s.block, counter)
	skipped := make([]byte, offset%aes.BlockSize)
	stream.XORKeyStream(skipped, skipped)
	return stream
}

// Write appends.
func (s *spool) Write(p []byte) (int, error) {
	s.sealed = slices.Grow(s.sealed[:0], len(p))[:len(p)]
	s.stream.XORKeyStream(s.sealed, p)
	return s.file.Write(s.sealed)
}

func (s *spool) ReadAt(p []byte, offset int64) (int, error) {
	n, err := s.file.ReadAt(p, offset)
	s.streamAt(offset).XORKeyStream(p[:n], p[:n])
	return n, err
}

func (s *spool) Close() error {
	defer func() { _ = os.Remove(s.file.Name()) }()
	return s.file.Close()
}
