package bolt

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"go.etcd.io/bbolt"

	"keeper/store/internal/kv"
)

// sparesBucket has a second copy of the two records that no other can stand in for, each followed by its checksum.
// Its sequence is the number of the last commit, by which that commit is found if its meta page is lost.
// It lies within the root page, which every commit writes anyway. Earlier releases leave it alone.
var sparesBucket = []byte("spares")

var spared = []string{kv.HeaderKey, kv.LinkKeyKey}

// keepSpares ends every commit. It copies only what has no spare, lest a damaged record replace a good one.
func keepSpares(tx *bbolt.Tx) error {
	spares, err := tx.CreateBucketIfNotExists(sparesBucket)
	if err != nil {
		return err
	}
	for _, name := range spared {
		key := []byte(name)
		if spares.Get(key) != nil {
			continue
		}
		if value := tx.Bucket(recordsBucket).Get(key); value != nil {
			if err := spares.Put(key, binary.BigEndian.AppendUint32(bytes.Clone(value), crc32.ChecksumIEEE(value))); err != nil {
				return err
			}
		}
	}
	return spares.SetSequence(uint64(tx.ID()))
}

// dropSpare is for a record that is being written.
func dropSpare(tx *bbolt.Tx, key string) error {
	if !slices.Contains(spared, key) || tx.Bucket(sparesBucket) == nil {
		return nil
	}
	return tx.Bucket(sparesBucket).Delete([]byte(key))
}

// spares returns those that are whole, by key.
func (s *survey) spares() map[string][]byte {
	spares := map[string][]byte{}
	s.walk(sparesBucket, func(e element, _ trust) {
		size := len(e.value) - crc32.Size
		whole := size > 0 && crc32.ChecksumIEEE(e.value[:size]) == binary.BigEndian.Uint32(e.value[size:])
		if whole && slices.Contains(spared, string(e.key)) {
			spares[string(e.key)] = e.value[:size]
		} else {
			s.note("the spare of its header or link key is garbled")
		}
	})
	return spares
}

// commitOf is the number of the commit that wrote a root page. It is 0 for any other node.
func commitOf(root node) uint64 {
	for _, e := range root.elements {
		if root.sound && e.isBucket && bytes.Equal(e.key, sparesBucket) && len(e.value) >= bucketInline {
			return native.Uint64(e.value[bucketSequence:])
		}
	}
	return 0
}

// latest is for a file with a bad meta page. bbolt would go back to the commit before, whose tokens may be spent.
// It reports whether the commits are numbered, as those of an earlier release are not.
func (s snapshot) latest(fileSize int64) (newest snapshot, numbered bool) {
	anywhere := s
	anywhere.pages = uint64(fileSize / s.pageSize)
	anywhere.freeList = 0 // only the lost page said where that is
	newest = s
	for id := range anywhere.pages {
		commit := commitOf(anywhere.node(id))
		if commit > newest.txID {
			newest = anywhere
			newest.root = id
			newest.txID = commit
		}
		numbered = numbered || commit > 0 && commit >= s.txID
	}
	return newest, numbered
}
