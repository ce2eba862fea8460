package kv

import "context"

// Span is the keys from one up to, but without, another.
type Span struct {
	From, To string
	Records  bool // of the records, not the index
}

// Under is every index entry that starts with prefix.
func Under(prefix string) Span {
	end := []byte(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return Span{From: prefix, To: string(end)}
}

// RecordsOf is every record of a kind.
func RecordsOf(kind string) Span {
	in := Under(kind)
	in.Records = true
	return in
}

// After is the part of the span that follows key.
func (in Span) After(key string) Span {
	in.From = max(in.From, key+"\x00")
	return in
}

// Pages passes the keys of a span to each, size at a time, until each returns false.
func Pages(ctx context.Context, db Backend, in Span, size int, each func(keys []string) (bool, error)) error {
	for ctx.Err() == nil {
		keys, err := db.Scan(ctx, in, size)
		if err != nil || len(keys) == 0 {
			return err
		}
		in = in.After(keys[len(keys)-1])
		if more, err := each(keys); err != nil || !more || len(keys) < size {
			return err
		}
	}
	return ctx.Err()
}
