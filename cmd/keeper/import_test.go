package main

import (
	"io"
	"strings"
	"testing"

	"keeper/internal/app/importer"
)

func TestAnImportThatBreaksOffSaysHowManyRowsMayBeStored(t *testing.T) {
	got := stoppedPartWay(importer.Tally{Created: 1001, InDoubt: 1000}, io.ErrUnexpectedEOF).Error()
	if want := "at least 1001 rows, and perhaps 1000 more"; !strings.Contains(got, want) {
		t.Errorf("it says %q, want %q", got, want)
	}
}
