package importer

import (
	"bytes"
	"errors"
	"fmt"
	"iter"

	"github.com/go-json-experiment/json"

	"keeper/internal/app/api"
	"keeper/internal/app/client"
	"keeper/internal/app/grantfile"
	"keeper/jobs"
)

// batchBytes leaves room within api.MaxImportBytes for one more row, however its text has to be escaped.
const batchBytes = 1 << 20

// A batch is some rows of the file, and in time the API's verdict on them.
type batch struct {
	body bytes.Buffer // an api.ImportRequest, but for its end
	rows []encodedRow
	bad  []BadRow

	passed, total int64 // how far the pass has come with it

	done    chan struct{}
	results []api.Imported
	err     error
	inDoubt bool // it was sent and has no verdict, so its rows may be stored
}

// An encodedRow is the place of a row's JSON, in a batch's body or in a spool.
type encodedRow struct {
	id         string
	at         int64
	size, line int32
}

func newBatch() *batch {
	return &batch{done: make(chan struct{})}
}

func (b *batch) full() bool {
	return len(b.rows)+len(b.bad) >= jobs.MaxImport || b.body.Len() >= batchBytes
}

// add has write put one more row in the body.
func (b *batch) add(id string, line int32, write func(*bytes.Buffer) error) {
	if len(b.rows) == 0 {
		b.body.Grow(batchBytes + batchBytes/3) // the JSON encoder makes a larger buffer when less than a quarter of its text is free
		b.body.WriteString(`{"connections":[`)
	} else {
		b.body.WriteByte(',')
	}
	at := b.body.Len()
	b.err = write(&b.body)
	b.rows = append(b.rows, encodedRow{id, int64(at), int32(b.body.Len() - at), line})
}

func (b *batch) addRow(row grantfile.Row) {
	b.add(row.ID, int32(row.Line), func(body *bytes.Buffer) error {
		if json.MarshalWrite(body, new(api.FieldsOf(row.ID, row.Fields))) != nil {
			return client.ErrNotText
		}
		return nil
	})
}

// request ends the body.
func (b *batch) request() []byte {
	b.body.WriteString("]}")
	return b.body.Bytes()
}

// batches reads the file. A fault that stops the reading comes with the last batch.
func (im *Import) batches() iter.Seq[*batch] {
	return func(yield func(*batch) bool) {
		b := newBatch()
		for row, err := range im.file.Rows() {
			switch fault, badRow := errors.AsType[*grantfile.RowError](err); {
			case badRow:
				b.bad = append(b.bad, BadRow{fault.Line, fault.Error()})
			case err != nil:
				b.err = fmt.Errorf("%s: %w", im.options.Name, err)
			default:
				b.addRow(row)
			}
			if b.err != nil {
				break
			}
			if b.full() {
				b.passed, b.total = im.file.Progress()
				if !yield(b) {
					return
				}
				b = newBatch()
			}
		}
		yield(b)
	}
}
