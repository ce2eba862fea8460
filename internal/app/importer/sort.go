package importer

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"strings"
)

// sortFrom is the size of file from which its rows are stored in the order of their ids.
const sortFrom = 4 << 20

// A sorter keeps the rows that have been checked, and gives them back in the order of their ids. A store keeps its
// records in that order, so a commit then writes a few whole pages, and not one or more for each row.
// Where room is short it gives up, and the file is read again.
type sorter struct {
	spool *spool // nil once it has given up
	size  int64
	rows  []encodedRow
	free  func() int64 // the bytes left on the spool's disk
}

// roomToStore is more than a store grows by for some rows, with a margin for its other work. The spool may be on
// the store's disk, and lasts until the last row is stored, so it must leave that much.
func roomToStore(rows int, size int64) int64 { return 3*size + int64(rows)<<10 + 16<<20 }

func newSorter(fileSize int64) *sorter {
	s := new(sorter)
	if fileSize >= sortFrom {
		s.spool, _ = newSpool()
		s.free = s.spool.free
	}
	return s
}

// keeping passes batches on, and keeps their rows.
func (s *sorter) keeping(batches iter.Seq[*batch]) iter.Seq[*batch] {
	return func(yield func(*batch) bool) {
		for b := range batches {
			s.keep(b)
			if !yield(b) {
				return
			}
		}
	}
}

func (s *sorter) keep(b *batch) {
	if s.spool == nil {
		return
	}
	more := int64(b.body.Len())
	needed := roomToStore(len(s.rows)+len(b.rows), s.size+more)
	if s.free()-more < needed {
		s.close()
		return
	}
	n, err := s.spool.Write(b.body.Bytes())
	if err != nil {
		s.close()
		return
	}
	for _, row := range b.rows {
		row.id = strings.Clone(row.id) // it is part of a whole line
		row.at += s.size
		s.rows = append(s.rows, row)
	}
	s.size += int64(n)
}

// sortedOr is the rows that were kept, or else again.
func (s *sorter) sortedOr(again iter.Seq[*batch]) iter.Seq[*batch] {
	if s.spool == nil {
		return again
	}
	slices.SortFunc(s.rows, func(a, b encodedRow) int { return cmp.Compare(a.id, b.id) })
	return func(yield func(*batch) bool) {
		b := newBatch()
		for i, row := range s.rows {
			b.add(row.id, row.line, func(body *bytes.Buffer) error {
				body.Grow(int(row.size))
				text := body.AvailableBuffer()[:row.size]
				_, err := s.spool.ReadAt(text, row.at)
				body.Write(text)
				return err
			})
			if b.err != nil || b.full() || i == len(s.rows)-1 {
				b.passed = int64(i)
				b.total = int64(len(s.rows))
				if !yield(b) {
					return
				}
				b = newBatch()
			}
		}
	}
}

func (s *sorter) close() {
	if s.spool != nil {
		_ = s.spool.Close()
	}
	*s = sorter{}
}
