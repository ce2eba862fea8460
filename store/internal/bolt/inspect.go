package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"

	"go.etcd.io/bbolt"

	"keeper/store/internal/kv"
)

// inspect checks the file's length, and the structure of its first pages: all, in a small store.
func inspect(tx *bbolt.Tx, path string, size int64) error {
	const most = 10_000
	if tx.Size() > size {
		return kv.Damaged(path, fmt.Sprintf("it is cut short at %d of %d bytes", size, tx.Size()))
	}
	if tx.Bucket(recordsBucket) == nil {
		return kv.Damaged(path, "it holds no keeper records")
	}
	if err := inspectFreeList(tx, path); err != nil {
		return err
	}
	return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		if bytes.Equal(name, journalBucket) {
			return nil // the store works without it
		}
		var last []byte
		c := bucket.Cursor()
		k, _ := c.First()
		for n := 0; k != nil && n < most; n++ {
			if bytes.Compare(last, k) >= 0 {
				return kv.Damaged(path, "its keys are out of order")
			}
			last = k
			k, _ = c.Next()
		}
		return nil
	})
}

// Offsets and marks in bbolt's pages.
const (
	metaFreeList = 48
	metaTxID     = 64
	pageFlags    = 8
	pageCount    = 10
	pageBody     = 16
	freeListFlag = 0x10
	countInBody  = 0xffff
)

// inspectFreeList checks that the list of free pages is ascending and inside the file. bbolt trusts
// that list and would write where it points, and its own check reads every page.
func inspectFreeList(tx *bbolt.Tx, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	read := func(at, size uint64) []byte { // what cannot be read is zero, and fails the checks
		b := make([]byte, size)
		_, _ = file.ReadAt(b, int64(at))
		return b
	}
	order, pageSize := binary.NativeEndian, uint64(tx.DB().Info().PageSize)
	meta := read(0, pageSize)
	if order.Uint64(meta[metaTxID:]) != uint64(tx.ID()) {
		meta = read(pageSize, pageSize)
	}
	at, pages := order.Uint64(meta[metaFreeList:])*pageSize, uint64(tx.Size())/pageSize
	head := read(at, pageBody+8)
	count := uint64(order.Uint16(head[pageCount:]))
	at += pageBody
	if count == countInBody {
		count = order.Uint64(head[pageBody:])
		at += 8
	}
	sound := order.Uint16(head[pageFlags:]) == freeListFlag && count < pages
	for list, last := read(at, min(count, pages)*8), uint64(1); sound && len(list) > 0; list = list[8:] {
		page := order.Uint64(list)
		sound = last < page && page < pages
		last = page
	}
	if !sound {
		return kv.Damaged(path, "its list of free pages is unreadable")
	}
	return nil
}
