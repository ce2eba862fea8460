// Package check has the assertions that the tests of the store and of its backends share. Each ends the test if it fails.
package check

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
)

// OK wants no error.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Same wants equal values. It takes an empty slice or map for a nil one.
func Same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	g, w := reflect.ValueOf(got), reflect.ValueOf(want)
	if kind := g.Kind(); (kind == reflect.Slice || kind == reflect.Map) && g.Len()+w.Len() == 0 {
		return
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// Is wants an error that is another.
func Is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// Says wants an error with each of words.
func Says(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one that says %q", err, word)
		}
	}
}

// Eventually waits for what depends on a real clock, as a server's is.
func Eventually(t testing.TB, what string, met func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !met(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

// Must returns the result of a call that the test expects to work.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
