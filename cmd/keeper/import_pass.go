package main

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"net/http"
	"slices"

	"keeper/internal/app/api"
)

// batchesInFlight lets reading, checking and committing overlap, and several batches share a commit.
// More are no quicker, and a commit holds each page that it changes in memory.
const batchesInFlight = 4

// pass sends every row, and adds up the answers in the order of the batches. After a fault it sends
// no more, but still counts those that were under way.
func (im *importing) pass(c *client, batches iter.Seq[*batch], tally *imported) (err error) {
	bar := newProgress(im.cmd.ErrOrStderr(), map[bool]string{true: "Checking", false: "Storing"}[tally.DryRun])
	defer bar.clear()
	path := fmt.Sprintf("/v1/import?replace=%t&dry_run=%t", im.replace, tally.DryRun)
	var flying []*batch
	land := func() {
		b := flying[0]
		flying = flying[1:]
		<-b.done
		if tally.addBatch(b); err == nil {
			err = im.nameBadRows(b, tally, bar)
		}
	}
	for b := range batches {
		if b.err == nil && !tally.DryRun && len(b.bad) > 0 {
			b.err = errRowWentBad
		}
		flying = append(flying, b)
		failed := b.err != nil
		go im.send(c, path, b)
		if len(flying) >= batchesInFlight {
			land()
		}
		if failed || err != nil {
			break
		}
		bar.draw(b.passed, b.total)
	}
	for len(flying) > 0 {
		land()
	}
	return err
}

func (im *importing) send(c *client, path string, b *batch) {
	defer close(b.done)
	if b.err != nil || len(b.rows) == 0 {
		return
	}
	reply, err := call[api.ImportReply](c, http.MethodPost, path, b.request())
	b.body = bytes.Buffer{}
	refused := api.ProblemIn(err).Rows
	if b.results = reply.Results; len(refused) == 0 {
		b.err, b.inDoubt = err, err != nil
	}
	for _, row := range refused {
		line := int(b.rows[row.Index].line)
		b.bad = append(b.bad, badRow{line, im.file.Where(line) + ": " + row.Detail})
	}
}

func (t *imported) addBatch(b *batch) {
	for _, result := range b.results {
		t.add(result)
	}
	if b.inDoubt {
		t.inDoubt += len(b.rows)
	}
}

// nameBadRows also counts them, and returns the fault that ends the pass, if the batch has one.
func (im *importing) nameBadRows(b *batch, tally *imported, bar *progress) error {
	slices.SortStableFunc(b.bad, func(x, y badRow) int { return cmp.Compare(x.Line, y.Line) })
	for i, row := range b.bad {
		bar.clear()
		note(im.cmd, "%s: %s", im.name, row.Detail)
		if i == 0 || row.Line != b.bad[i-1].Line {
			tally.Bad++
		}
	}
	if *im.asJSON {
		tally.BadRows = append(tally.BadRows, b.bad...)
	}
	if b.err == nil && !tally.DryRun && len(b.bad) > 0 {
		return errRowWentBad
	}
	return b.err
}
