// Package badpage harms one page of a bbolt file as a disk might, and says which records that may cost.
package badpage

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
)

// Size is that of a page.
var Size = os.Getpagesize()

// A Harm is what has happened to a page.
type Harm struct {
	Page int
	what string
	at   int // within the page
	with []byte
	mask byte // if set, the bits that are flipped there
}

func (h Harm) String() string { return fmt.Sprintf("page %d %s at %d", h.Page, h.what, h.at) }

// Zero empties a page.
func Zero(page int) Harm { return Harm{Page: page, what: "zeroed", with: make([]byte, Size)} }

// Tear leaves zeros or noise before or after one of a page's sectors.
func Tear(page int, random *rand.Rand) Harm {
	const sector = 512
	cut := sector * (1 + random.IntN(Size/sector-1))
	h := Harm{Page: page, what: "torn", with: make([]byte, cut)}
	if random.IntN(2) == 0 {
		h.at = cut
		h.with = make([]byte, Size-cut)
	}
	if random.IntN(2) == 0 {
		h.what = "torn with noise"
		for i := range h.with {
			h.with[i] = byte(random.Uint32())
		}
	}
	return h
}

// Flip changes one bit. It favours the start of the page, which says where the rest is.
func Flip(page int, random *rand.Rand) Harm {
	reach := []int{16, 96, 512, Size}[random.IntN(4)]
	return FlipAt(page, random.IntN(reach), random.IntN(8))
}

// FlipAt changes a given bit.
func FlipAt(page, at, bit int) Harm {
	return Harm{Page: page, what: fmt.Sprint("with bit ", bit, " flipped"), at: at, mask: 1 << bit}
}

// Set changes a given byte.
func Set(page, at int, to byte) Harm {
	return Harm{Page: page, what: fmt.Sprint("with a byte set to ", to), at: at, with: []byte{to}}
}

// Each is one harm of each kind.
func Each(page int, random *rand.Rand) []Harm {
	return []Harm{Zero(page), Tear(page, random), Flip(page, random)}
}

// Lengthens reports whether the harm changes nothing but how many pages this one claims to run over.
func (h Harm) Lengthens() bool { return h.mask != 0 && 12 <= h.at && h.at < 16 }

// Do harms a file in place, where a process that has it open sees that.
func (h Harm) Do(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	at, with := int64(h.Page*Size+h.at), h.with
	if h.mask != 0 {
		with = make([]byte, 1)
		if _, err := file.ReadAt(with, at); err != nil {
			return err
		}
		with[0] ^= h.mask
	}
	_, err = file.WriteAt(with, at)
	return err
}

// Layout is a sound file.
type Layout struct {
	// Pages is how many are in use or free.
	Pages int
	// Holds has, for each page of a leaf of records, the keys of that leaf.
	Holds map[int][]string
	// Of has the pages of each bucket's tree, its root first.
	Of map[string][]int
	// Meta, Root and FreeList are the pages of the latest commit.
	Meta, Root, FreeList int
}

// Read follows the trees of a sound file.
func Read(content []byte) Layout {
	number := func(b []byte, at int) int { return int(binary.NativeEndian.Uint64(b[at:])) }
	l := Layout{Holds: map[int][]string{}, Of: map[string][]int{}}
	if number(content, Size+64) > number(content, 64) {
		l.Meta = 1
	}
	meta := content[l.Meta*Size:]
	l.Root = number(meta, 32)
	l.FreeList = number(meta, 48)
	l.Pages = number(meta, 56)

	var follow func(bucket string, page int)
	follow = func(bucket string, page int) {
		b := content[page*Size:]
		field := func(at int) int { return int(binary.NativeEndian.Uint32(b[at:])) }
		var keys []string
		for i := range int(binary.NativeEndian.Uint16(b[10:])) {
			at := 16 + 16*i
			if isBranch := binary.NativeEndian.Uint16(b[8:]) == 1; isBranch {
				defer follow(bucket, number(b, at+8))
				continue
			}
			start := at + field(at+4)
			end := start + field(at+8)
			keys = append(keys, string(b[start:end]))
			if bucket == "" && number(b, end) != 0 {
				follow(keys[i], number(b, end))
			}
		}
		for p := page; p <= page+field(12); p++ {
			l.Of[bucket] = append(l.Of[bucket], p)
			if bucket == "records" {
				l.Holds[p] = keys
			}
		}
	}
	follow("", l.Root)
	return l
}
