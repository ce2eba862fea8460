package bolt

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"io"
	"os"
)

// bbolt trusts its file: it follows any pointer, and writes wherever its list of free pages says.
// This file reads the same format and trusts nothing.

var native = binary.NativeEndian

// Offsets, sizes and marks in bbolt's pages.
const (
	pageFlags    = 8
	pageCount    = 10
	pageOverflow = 12
	pageBody     = 16

	branchFlag   = 0x01
	leafFlag     = 0x02
	freeListFlag = 0x10

	metaPageSize = 24
	metaRoot     = 32
	metaFreeList = 48
	metaPages    = 56
	metaTxID     = 64
	metaChecksum = 72
	metaSize     = 80

	// firstPage is the first that is not a meta page.
	firstPage   = 2
	elementSize = 16
	bucketFlag  = 0x01
	// A bucket is its root page and its sequence. With no root, its one leaf follows.
	bucketSequence = 8
	bucketInline   = 16
	// countInBody says that a list of free pages starts with its length.
	countInBody = 0xffff
)

// mostOverflow bounds what a bad header can have read into memory. No leaf comes near it.
const mostOverflow = 1 << 14

// A meta says where the trees of one commit begin. bbolt writes the file's first two pages by turns.
type meta struct {
	pageSize       int64
	root, freeList uint64
	pages          uint64 // in use or free
	txID           uint64
}

func readMeta(file io.ReaderAt, at int64) (m meta, ok bool) {
	b := make([]byte, metaSize)
	_, err := file.ReadAt(b, at)
	sum := fnv.New64a()
	_, _ = sum.Write(b[pageBody:metaChecksum]) // it cannot fail
	if err != nil || sum.Sum64() != native.Uint64(b[metaChecksum:]) {
		return meta{}, false
	}
	return meta{
		pageSize: int64(native.Uint32(b[metaPageSize:])),
		root:     native.Uint64(b[metaRoot:]),
		freeList: native.Uint64(b[metaFreeList:]),
		pages:    native.Uint64(b[metaPages:]),
		txID:     native.Uint64(b[metaTxID:]),
	}, true
}

// A snapshot is a file as of the latest commit whose meta page can be read.
type snapshot struct {
	file io.ReaderAt
	meta
	badMetas int
}

func readSnapshot(file io.ReaderAt) snapshot {
	s := snapshot{file: file}
	first, ok := readMeta(file, 0)
	if ok {
		s.meta = first
	} else {
		s.pageSize = int64(os.Getpagesize())
		s.badMetas++
	}
	second, ok := readMeta(file, s.pageSize)
	if !ok {
		s.badMetas++
	} else if second.txID >= s.txID {
		s.meta = second
	}
	return s
}

func (s snapshot) has(id uint64) bool { return firstPage <= id && id < s.pages }

func (s snapshot) offset(id uint64) int64 { return int64(id) * s.pageSize }

// bytesAt leaves zeros where the file cannot be read, and those fail the checks.
func (s snapshot) bytesAt(at, size int64) []byte {
	b := make([]byte, size)
	_, _ = s.file.ReadAt(b, at)
	return b
}

// header checks that b starts the page id, and returns its kind and how many pages it runs over.
func (s snapshot) header(id uint64, b []byte) (flags uint16, span uint64) {
	if !s.has(id) || native.Uint64(b) != id {
		return 0, 0
	}
	return native.Uint16(b[pageFlags:]), uint64(native.Uint32(b[pageOverflow:])) + 1
}

// An element is a key with its value, or in a branch with the page that it leads to.
type element struct {
	key, value []byte
	at         int64 // where the value is in the file
	child      uint64
	isBucket   bool
}

// A node is a branch or a leaf, over one page or more.
type node struct {
	leaf     bool
	elements []element // those that lie within it
	span     uint64
	// sound is set if it is laid out just as bbolt writes it, with its keys in order.
	sound bool
}

// node returns the zero node for a page that is none.
func (s snapshot) node(id uint64) node {
	if !s.has(id) {
		return node{}
	}
	b := s.bytesAt(s.offset(id), s.pageSize)
	flags, span := s.header(id, b)
	if flags != branchFlag && flags != leafFlag {
		return node{}
	}
	if more := min(span, mostOverflow, s.pages-id) - 1; more > 0 {
		b = append(b, s.bytesAt(s.offset(id+1), int64(more)*s.pageSize)...)
	}
	n, size := parseNode(b, s.offset(id))
	n.span = span
	n.sound = n.sound && span <= min(uint64(size/s.pageSize)+1, s.pages-id)
	return n
}

// inlineNode is the leaf of a bucket that is small enough to lie within its own element.
func inlineNode(bucket element) node {
	if len(bucket.value) < bucketInline+pageBody {
		return node{}
	}
	n, _ := parseNode(bucket.value[bucketInline:], bucket.at+bucketInline)
	n.sound = n.sound && native.Uint16(bucket.value[bucketInline+pageFlags:]) == leafFlag
	return n
}

// parseNode reads a node that is at a given place in the file, and returns how much of b it fills.
func parseNode(b []byte, at int64) (n node, size int64) {
	count := int64(native.Uint16(b[pageCount:]))
	n.leaf = native.Uint16(b[pageFlags:]) == leafFlag
	size = pageBody + count*elementSize
	n.sound = size <= int64(len(b))
	count = min(count, int64(len(b)-pageBody)/elementSize)
	n.elements = make([]element, 0, count)

	var lastKey []byte
	for i := range count {
		place := pageBody + i*elementSize
		field := func(number int64) int64 { return int64(native.Uint32(b[place+4*number:])) }
		var e element
		var start, keySize, valueSize int64
		if n.leaf {
			e.isBucket = field(0)&bucketFlag != 0
			start = place + field(1)
			keySize = field(2)
			valueSize = field(3)
		} else {
			start = place + field(0)
			keySize = field(1)
			e.child = native.Uint64(b[place+8:])
		}
		end := start + keySize + valueSize
		if keySize == 0 || end > int64(len(b)) {
			n.sound = false
			continue
		}
		e.key = b[start : start+keySize]
		e.value = b[start+keySize : end]
		e.at = at + start + keySize
		n.sound = n.sound && start == size && bytes.Compare(lastKey, e.key) < 0
		n.elements = append(n.elements, e)
		lastKey = e.key
		size = end
	}
	return n, size
}

// freeListExtent checks the header of the list of free pages, and returns where its entries start and how many there are.
func (s snapshot) freeListExtent() (at int64, count, span uint64, ok bool) {
	at = s.offset(s.freeList)
	head := s.bytesAt(at, pageBody+8)
	flags, span := s.header(s.freeList, head)
	count = uint64(native.Uint16(head[pageCount:]))
	at += pageBody
	if count == countInBody {
		count = native.Uint64(head[pageBody:])
		at += 8
	}
	// bbolt sizes the list before it takes the list's own pages out of it.
	longest := (count+span)*8/uint64(s.pageSize) + 2
	return at, count, span, flags == freeListFlag && count < s.pages && span <= longest && s.freeList+span <= s.pages
}

// freePages says of each page whether it is free, or is the list of those. It is nil if the list cannot be read.
func (s snapshot) freePages() []bool {
	at, count, span, ok := s.freeListExtent()
	if !ok {
		return nil
	}
	free := make([]bool, s.pages)
	for id := range span {
		free[s.freeList+id] = true
	}
	var last uint64
	for list := s.bytesAt(at, int64(count)*8); len(list) > 0; list = list[8:] {
		id := native.Uint64(list)
		if id <= last || !s.has(id) || free[id] {
			return nil
		}
		free[id] = true
		last = id
	}
	return free
}
