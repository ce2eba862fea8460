package importer

import (
	"bytes"
	"io"
	"testing"

	"pgregory.net/rapid"

	_ "keeper/internal/testing/seeded"
)

func TestASpoolReadsBackFromAnywhereAndHoldsNoPlainText(t *testing.T) {
	text := bytes.Repeat([]byte("id,refresh_token\n"), 5000)
	s, err := newSpool()
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	for _, part := range [][]byte{text[:7], text[7:]} {
		if _, err := s.Write(part); err != nil {
			t.Fatal(err)
		}
	}
	raw, _ := io.ReadAll(io.NewSectionReader(s.file, 0, 1<<30))
	if len(raw) != len(text) || bytes.Contains(raw, []byte("refresh_token")) {
		t.Errorf("the file has %d bytes of %d, or shows the text", len(raw), len(text))
	}
	rapid.Check(t, func(t *rapid.T) {
		offset := rapid.IntRange(0, len(text)).Draw(t, "offset")
		if got, err := io.ReadAll(io.NewSectionReader(s, int64(offset), 1<<30)); err != nil || !bytes.Equal(got, text[offset:]) {
			t.Fatalf("from %d it differs: %v", offset, err)
		}
	})
}
