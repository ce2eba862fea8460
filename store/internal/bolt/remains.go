package bolt

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"keeper/store/internal/kv"
)

// remains is the records that a salvage has found. It stays true because a damaged file is not written.
type remains struct {
	file    io.ReaderAt
	records map[string]place
	keys    []string // in order
}

// A place is where a record's value is in the file.
type place struct {
	at   int64
	size int
	// envelope stands in for the value's own. With no size, it is the whole value.
	envelope []byte
}

func (s *salvage) remains() *remains {
	return &remains{file: s.file, records: s.records, keys: slices.Sorted(maps.Keys(s.records))}
}

func (p place) read(file io.ReaderAt) ([]byte, error) {
	value := make([]byte, p.size)
	if _, err := file.ReadAt(value, p.at); err != nil {
		return nil, fmt.Errorf("reading the store: %w", err)
	}
	if p.envelope != nil {
		return slices.Concat(p.envelope, kv.SealedPart(value)), nil
	}
	return value, nil
}

func (r *remains) view(keys []string, see func(int, int64, []byte)) error {
	for i, key := range keys {
		p, found := r.records[key]
		if !found {
			continue
		}
		value, err := p.read(r.file)
		if err != nil {
			return err
		}
		see(i, kv.VersionOf(value), value)
	}
	return nil
}

func (r *remains) scan(in kv.Span, limit int) []string {
	from, _ := slices.BinarySearch(r.keys, in.From)
	to, _ := slices.BinarySearch(r.keys, in.To)
	keys := r.keys[from:max(from, to)]
	return slices.Clone(keys[:min(limit, len(keys))])
}
