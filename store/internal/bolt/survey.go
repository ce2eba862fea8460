package bolt

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"keeper/store/internal/kv"
)

// A survey walks the trees of a snapshot, and notes what is wrong with them.
type survey struct {
	snapshot
	ctx context.Context

	free    []bool // nil if the list of free pages cannot be read
	reached []bool // the pages of the sound nodes that a tree leads to
	buckets map[string]element

	fault      string // the first
	faults     int
	unreadable int // nodes that a tree leads to

	budget  int  // how many nodes of each bucket are read
	partial bool // some were not
}

const everyNode = math.MaxInt

// trust is how sure it is that a page is part of the latest commit. A page that is not may hold a spent token.
type trust int

const (
	disowned  trust = iota // a tree leads to it, but the list of free pages has it too
	stray                  // it is not free, but it is unsound, or no tree leads to it
	confirmed              // a tree leads to it, and it is sound and not free
)

func newSurvey(ctx context.Context, at snapshot, budget int) *survey {
	s := &survey{snapshot: at, ctx: ctx, budget: budget, buckets: map[string]element{}}
	s.free = at.freePages()
	s.reached = make([]bool, at.pages)
	s.walkFrom(s.root, func(e element, _ trust) {
		if e.isBucket && len(e.value) >= bucketInline {
			s.buckets[string(e.key)] = e
		}
	})
	for _, name := range [][]byte{recordsBucket, indexBucket, countsBucket} {
		if !s.hasBucket(name) {
			s.note("it has no %s", name)
		}
	}
	if s.free == nil {
		s.note("its list of free pages is unreadable")
	}
	return s
}

func (s *survey) note(format string, args ...any) {
	s.faults++
	s.fault = cmp.Or(s.fault, fmt.Sprintf(format, args...))
}

func (s *survey) hasBucket(name []byte) bool {
	_, has := s.buckets[string(name)]
	return has
}

// walk visits what can be read of a bucket, and reports whether it is there and sound.
func (s *survey) walk(name []byte, visit func(element, trust)) (sound bool) {
	bucket, found := s.buckets[string(name)]
	if !found {
		return false
	}
	before := s.faults
	plain := func(e element, t trust) {
		if e.isBucket {
			s.note("an entry of its %s is garbled", name)
		}
		visit(e, t)
	}
	if root := native.Uint64(bucket.value); root != 0 {
		s.walkFrom(root, plain)
	} else if leaf := inlineNode(bucket); leaf.sound {
		leaf.each(confirmed, plain)
	} else {
		s.note("its %s cannot be read", name)
		leaf.each(stray, plain)
	}
	return s.faults == before
}

func (n node) each(t trust, visit func(element, trust)) {
	if n.leaf {
		for _, e := range n.elements {
			visit(e, t)
		}
	}
}

// within reports whether a node has the keys that its parent says it has. Only a root has no bounds, and may be empty.
func (n node) within(low, high []byte) bool {
	if len(n.elements) == 0 {
		return low == nil && n.leaf
	}
	first := n.elements[0].key
	last := n.elements[len(n.elements)-1].key
	return bytes.Compare(low, first) <= 0 && (high == nil || bytes.Compare(last, high) < 0)
}

func (s *survey) walkFrom(root uint64, visit func(element, trust)) {
	left := s.budget
	var path []uint64
	var descend func(id uint64, low, high []byte)
	descend = func(id uint64, low, high []byte) {
		if left == 0 || s.ctx.Err() != nil {
			s.partial = true
			return
		}
		left--
		n := s.node(id)
		t, follow := s.admit(id, n, n.within(low, high) && !slices.Contains(path, id))
		n.each(t, visit)
		if n.leaf || !follow {
			return
		}
		path = append(path, id)
		for i, e := range n.elements {
			next := high
			if i+1 < len(n.elements) {
				next = n.elements[i+1].key
			}
			descend(e.child, e.key, next)
		}
		path = path[:len(path)-1]
	}
	descend(root, nil, nil)
}

// admit judges a node that a tree leads to. The pointers of one that is unsound or out of place are not followed.
func (s *survey) admit(id uint64, n node, inPlace bool) (t trust, follow bool) {
	free := s.free != nil && s.has(id) && s.free[id]
	if !n.sound || !inPlace {
		s.note("page %d is unreadable", id)
		if s.has(id) && !n.sound {
			s.unreadable++
		}
		if free || s.free == nil && n.sound {
			return disowned, false
		}
		return stray, false
	}
	for page := id; page < id+n.span; page++ {
		if s.reached[page] || s.free != nil && s.free[page] {
			s.note("page %d is claimed twice", page)
		}
		s.reached[page] = true
	}
	if free {
		return disowned, true
	}
	return confirmed, true
}

// leftOver reports whether a page is neither free nor part of a tree that has been walked.
func (s *survey) leftOver(id uint64) bool {
	return s.free != nil && s.has(id) && !s.free[id] && !s.reached[id]
}

// marks returns the envelopes that stand in for those of records which are in flight, by key.
func (s *survey) marks() map[string][]byte {
	marks := map[string][]byte{}
	s.walk(envelopesBucket, func(e element, t trust) {
		entries, _ := kv.EntriesOf(e.value)
		if owner(entries) != string(e.key) || len(kv.SealedPart(e.value)) > 0 {
			s.note("the mark of a refresh is garbled")
		} else if t == confirmed {
			marks[string(e.key)] = bytes.Clone(e.value)
		}
	})
	return marks
}

// owner is the key of the record that lists entries. They are under a checksum, which the key is not.
func owner(entries []string) string {
	if len(entries) == 0 {
		return ""
	}
	return kv.KeyOf(entries[len(entries)-1])
}

// indexed reports whether the index must have an entry that a record lists.
func (s *survey) indexed(entry string) bool {
	return !kv.IsMark(entry) && (!isJournaled(entry) || !s.hasBucket(journalBucket))
}
