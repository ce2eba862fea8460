package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
)

// Migrate moves a store that no node is using to an empty place, and leaves the source unable to open.
// The copy is sealed under to's key, or the source's if to names none.
//
// The copy is marked unfinished until the source is marked moved, so the two never both open.
// If it is stopped between the two marks neither does, and running it again finishes the move.
func Migrate(ctx context.Context, from, to Options) (Report, error) {
	if from.PostgresURL == to.PostgresURL && (from.shared() || resolve(from.Path) == resolve(to.Path)) {
		return Report{}, errors.New("the source and the destination are the same store")
	}
	if to.KeyFile == "" && to.KeySource == nil {
		to.KeyFile, to.KeySource = from.KeyFile, from.KeySource
	}
	source, err := enter(ctx, from, true)
	if err != nil {
		return Report{}, fmt.Errorf("the source: %w", err)
	}
	defer source.leave()
	s, h, err := openExisting(ctx, source, from)
	if err == nil && h.State == copying {
		err = h.usable(from.place())
	}
	if err != nil {
		return Report{}, err
	}
	destination, err := enter(ctx, to, true)
	if err != nil {
		return Report{}, fmt.Errorf("the destination: %w", err)
	}
	defer destination.leave()

	var report Report
	if h.State == "" {
		h.Move = rand.Text()
		if report, err = s.moveOut(ctx, destination, to, h.Move); err != nil {
			return Report{}, err
		}
	} else {
		report.Notes = []string{"An earlier run had copied and verified everything; this one finished the move."}
	}
	if err := from.step(); err != nil {
		return Report{}, err
	}
	if err := moveIn(ctx, destination, to, h.Move, from); err != nil {
		return Report{}, err
	}
	report.Notes = append(report.Notes, "The source is kept, but keeper will not open it. Point [store] at the new place.")
	return report, nil
}

func (s *Store) moveOut(ctx context.Context, destination site, to Options, move string) (report Report, err error) {
	replaced, err := vacant(ctx, destination, to)
	if err != nil {
		return report, err
	}
	k, err := newStoreKey(ctx, to)
	if err != nil {
		return report, err
	}
	err = destination.replace(ctx, func(db backend) (err error) {
		if report, err = s.copyTo(ctx, db, k, header{State: copying, Move: move}); err != nil {
			return err
		}
		return markReplaced(ctx, db, k, replaced)
	})
	if err == nil {
		err = s.options.step()
	}
	if err != nil {
		return report, err
	}
	return report, editHeader(ctx, s.db, s.options, func(h *header) error {
		h.State, h.Move = moved, move
		return nil
	})
}

// moveIn opens a destination for use, if it is the copy that this move made.
func moveIn(ctx context.Context, destination site, to Options, move string, from Options) error {
	stranger := fmt.Errorf("%s is not in use, and %s is not its unfinished copy: migrate from the store that is in use", from.place(), to.place())
	db, err := destination.open(ctx)
	if errors.Is(err, errNoStore) {
		return stranger
	}
	if err != nil {
		return err
	}
	return editHeader(ctx, db, to, func(h *header) error {
		switch {
		case h.Move == move && h.State == "":
			return fmt.Errorf("%s has already been migrated to %s: point [store] there", from.place(), to.place())
		case h.Move != move || h.State != copying:
			return stranger
		}
		h.State = ""
		return nil
	})
}

func editHeader(ctx context.Context, db backend, o Options, edit func(*header) error) error {
	h, version, err := readHeader(ctx, db, o.place())
	if h.Format = format; err == nil {
		err = edit(&h)
	}
	if err != nil {
		return err
	}
	return db.commit(ctx, []write{{key: headerKey, expect: version, value: must(json.Marshal(h))}})
}
