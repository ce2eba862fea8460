package importer

import (
	"bytes"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-json-experiment/json"

	"keeper/internal/app/api"
	"keeper/jobs"
)

const unsortedRows = 2*jobs.MaxImport + 1

// unsorted is a file's batches, whose ids fall as its lines rise.
func unsorted(yield func(*batch) bool) {
	b := newBatch()
	for line := 1; line <= unsortedRows; line++ {
		id := fmt.Sprintf("c%05d", unsortedRows-line)
		b.add(id, int32(line), func(body *bytes.Buffer) error {
			return json.MarshalWrite(body, api.Fields{ID: id, RefreshToken: fmt.Sprint("of line ", line)})
		})
		if b.full() || line == unsortedRows {
			if !yield(b) {
				return
			}
			b = newBatch()
		}
	}
}

// sentIDs checks that each row has its own token and line.
func sentIDs(t *testing.T, batches iter.Seq[*batch]) (ids []string) {
	for b := range batches {
		var sent api.ImportRequest
		if err := json.Unmarshal(b.request(), &sent); err != nil || b.err != nil || len(sent.Connections) > jobs.MaxImport {
			t.Fatalf("a batch of %d rows: %v, %v", len(sent.Connections), err, b.err)
		}
		for i, row := range sent.Connections {
			if want := fmt.Sprint("of line ", b.rows[i].line); row.RefreshToken != want {
				t.Fatalf("%s has the token %q, want %q", row.ID, row.RefreshToken, want)
			}
			ids = append(ids, row.ID)
		}
	}
	if len(ids) != unsortedRows {
		t.Fatalf("%d rows were sent, of %d", len(ids), unsortedRows)
	}
	return ids
}

func TestALargeFileIsStoredInTheOrderOfItsIDs(t *testing.T) {
	s := newSorter(sortFrom)
	defer s.close()
	want := sentIDs(t, s.keeping(unsorted))
	slices.Sort(want)
	if !slices.Equal(sentIDs(t, s.sortedOr(unsorted)), want) {
		t.Error("the rows were not stored in order")
	}
}

func TestWithNoRoomToSortAFileIsReadAgain(t *testing.T) {
	s := newSorter(sortFrom)
	defer s.close()
	for range s.keeping(unsorted) {
		if s.spool != nil {
			_ = s.spool.file.Close() // the next write fails
		}
	}
	if !slices.Equal(sentIDs(t, s.sortedOr(unsorted)), sentIDs(t, unsorted)) {
		t.Error("the rows are not those of the file")
	}
}

func TestSortingLeavesTheStoreItsRoom(t *testing.T) {
	// The second has room to sort the first batch, and for the spool of them all.
	for _, free := range []int64{0, 18 << 20} {
		s := newSorter(sortFrom)
		s.free = func() int64 { return free - s.size }
		want := sentIDs(t, s.keeping(unsorted))
		if s.spool != nil || !slices.Equal(sentIDs(t, s.sortedOr(unsorted)), want) {
			t.Errorf("with %d bytes free, the spool kept room that the store may need", free)
		}
		s.close()
	}
}

func TestWithNoTemporaryFolderAFileIsReadAgain(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	s := newSorter(sortFrom)
	defer s.close()
	if want := sentIDs(t, s.keeping(unsorted)); !slices.Equal(sentIDs(t, s.sortedOr(unsorted)), want) {
		t.Error("the rows are not those of the file")
	}
}
