package main

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"keeper/internal/app/api"
	"keeper/internal/rules/connection"
)

// loseFirstAnswer stores every batch of unsorted, but hangs up on the first.
func loseFirstAnswer(w http.ResponseWriter, r *http.Request) {
	var sent api.ImportRequest
	if json.UnmarshalRead(r.Body, &sent) != nil || sent.Connections[0].RefreshToken == "of line 1" {
		panic(http.ErrAbortHandler)
	}
	var reply api.ImportReply
	for _, row := range sent.Connections {
		reply.Results = append(reply.Results, api.Imported{ID: row.ID, Outcome: connection.Created})
	}
	_ = json.MarshalWrite(w, &reply)
}

func TestAnImportThatBreaksOffCountsEveryRowThatMayBeStored(t *testing.T) {
	pipes := newPipeListener()
	server := &http.Server{Handler: http.HandlerFunc(loseFirstAnswer), ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(pipes) }()
	defer func() { _ = server.Close() }()

	im, tally := &importing{cmd: new(cobra.Command), asJSON: new(false)}, new(imported)
	im.cmd.SetErr(io.Discard)
	err := im.pass(newClient(t.Context(), pipes.dial), unsorted, tally)
	if err == nil {
		t.Fatal("the import did not fail")
	}
	if got, want := im.stoppedPartWay(tally, err).Error(), "at least 1001 rows, and perhaps 1000 more"; !strings.Contains(got, want) {
		t.Errorf("it says %q, want %q", got, want)
	}
}
