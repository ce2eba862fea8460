package grantfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"

	"keeper/internal/base/secret"
	"keeper/internal/rules/connection"
)

// FuzzRead holds that any input ends in complete, distinct rows or in errors with a remedy.
func FuzzRead(f *testing.F) {
	for _, files := range []map[string]string{fixtures(f), shapes} {
		for _, text := range files {
			f.Add(text)
		}
	}
	for _, c := range refusals {
		f.Add(c[0])
	}
	f.Add(nango)
	f.Add(dated("01/02/26 2:30 pm", "13.02.2026", "46106.5", "1,774,449,000", "25 Mar 2026 14:30 +01:00"))
	f.Fuzz(func(t *testing.T, text string) {
		rows, errs, _ := read(text, Options{})
		ids, tokens := map[string]bool{}, map[secret.Value]bool{}
		for _, row := range rows {
			if row.Line < 1 || row.ID == "" || row.Provider == "" || row.Email == "" || ids[row.ID] || tokens[row.RefreshToken] {
				t.Fatalf("an incomplete or repeated row: %+v", row)
			}
			ids[row.ID], tokens[row.RefreshToken] = true, row.RefreshToken != ""
		}
		for i, err := range errs {
			var fault *RowError
			if errors.As(err, &fault) && (fault.Line < 1 || fault.Cause == "" || fault.Remedy == "") {
				t.Fatalf("an error without a place, cause or remedy: %v", err)
			}
			if fault == nil && i < len(errs)-1 {
				t.Fatalf("reading went on after: %v", err)
			}
		}
	})
}

func BenchmarkRead(b *testing.B) {
	records := make([]Record, 5000)
	for i := range records {
		records[i] = Record{ID: fmt.Sprint("c", i), Status: connection.Active, Fields: connection.Fields{
			Provider: "class", Email: "accounts@example.com", Scopes: []string{"fund.read", "offline_access"},
			RefreshToken:    secret.Value(strings.Repeat(rand.Text(), 37)),
			AccessToken:     secret.Value(strings.Repeat(rand.Text(), 37)),
			AccessExpiresAt: utc("2026-03-25T14:30:00Z"),
		}}
	}
	for _, format := range formats {
		text := export(b, format, true, records...)
		b.Run(format, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				if rows, errs, _ := read(text, Options{}); len(rows) != len(records) {
					b.Fatal(errs)
				}
			}
		})
	}
}
