package store

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keeper/internal/base/secret"
	"keeper/store/internal/seal"
)

// ErrWrongKey is a key that is not the one that a store or a backup is sealed under, or a key file that is gone.
var ErrWrongKey = errors.New("wrong key")

// missingKey is an ErrWrongKey in other words.
type missingKey struct{ error }

func (missingKey) Is(target error) bool { return target == ErrWrongKey }

// KeySource gives the store's key from somewhere that keeper cannot write to.
type KeySource interface {
	// Fetch returns what a key file would hold. Its errors quote no secret.
	Fetch(ctx context.Context) (secret.Value, error)
	// String names the source in messages.
	String() string
}

// KeyPlace names where the key is: a file, or a source.
func (o Options) KeyPlace() string {
	if o.KeySource != nil {
		return o.KeySource.String()
	}
	return o.KeyFile
}

// CheckKey says why the options do not lead to a key. It asks a source twice. The options that it
// returns open a store that is sealed under that key without asking again, so the source may be down by then.
func CheckKey(ctx context.Context, o Options) (Options, error) {
	k, err := lastingKey(ctx, o)
	if err == nil && o.KeySource != nil {
		o.KeySource = askedSource{o.KeySource, k}
	}
	return o, err
}

// askedSource remembers what a source gave. Nothing new is sealed under that key, which may have been replaced since.
type askedSource struct {
	KeySource
	gave *seal.Key
}

// KeyName tells the key that the store is sealed under from others, and gives nothing of it away.
func (s *Store) KeyName() string { return s.key.Name() }

// MatchKey says why the options would not open their store, which another process has open under the key of that name.
func MatchKey(ctx context.Context, o Options, name string) error {
	_, err := findKey(ctx, o, name)
	return err
}

// fetchKey does not wrap the source's error, lest a missing program pass for a missing key file,
// or a slow one for a database that is away.
func fetchKey(ctx context.Context, source KeySource) (*seal.Key, error) {
	text, err := source.Fetch(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s: %s", source, err.Error())
	}
	k := seal.ParseKey([]byte(text))
	if k == nil {
		return nil, fmt.Errorf("%s gave %s; it must give the key alone, as 32 bytes in base64 (`openssl rand -base64 32` makes one for a new store)",
			source, describeNonKey(text.Reveal()))
	}
	return k, nil
}

// describeNonKey says what text is, and quotes none of it.
func describeNonKey(text string) string {
	bare := strings.TrimSpace(text)
	words := strings.FieldsFunc(bare, func(r rune) bool { return strings.ContainsRune(" \t\r\n\"'", r) })
	decoded, notHex := hex.DecodeString(bare)
	switch {
	case bare == "":
		return "nothing"
	case slices.ContainsFunc(words, func(word string) bool { return seal.ParseKey([]byte(word)) != nil }):
		return "a key with quotes or other text around it"
	case notHex == nil && len(decoded) == seal.KeySize:
		return "32 bytes in hex"
	case len(text) == seal.KeySize:
		return "32 bytes that are not encoded"
	}
	return fmt.Sprintf("%d bytes that are not a key", len(bare))
}

// lastingKey is the key to seal a store under. A source is asked twice, since one that makes a
// new key each time would leave a store that nothing opens.
func lastingKey(ctx context.Context, o Options) (*seal.Key, error) {
	if o.KeySource == nil {
		return seal.ReadKey(o.KeyFile)
	}
	first, err := fetchKey(ctx, o.KeySource)
	if err != nil {
		return nil, err
	}
	second, err := fetchKey(ctx, o.KeySource)
	if err == nil && first.Name() != second.Name() {
		return nil, fmt.Errorf("%s gives another key each time, so nothing sealed under one could be opened again; make the key once, keep it, and have that printed", o.KeySource)
	}
	return second, err
}

// sourcedKey is findKey for a source.
func sourcedKey(ctx context.Context, source KeySource, name, place string) (*seal.Key, error) {
	if asked, ok := source.(askedSource); ok && asked.gave.Name() == name {
		return asked.gave, nil
	}
	k, err := fetchKey(ctx, source)
	if err == nil && k.Name() != name {
		return nil, fmt.Errorf("%w: %s is sealed under key %s, but %s gives key %s: have it give the right one, "+
			"which after `keeper rekey` is in the file that --new-key-file named", ErrWrongKey, place, name, source, k.Name())
	}
	return k, err
}

// RekeyTo seals the store under the key in a file, which it makes if there is none, and leaves the
// present key where it is. The caller has to put the new key in its place. No node may be running.
//
// The new key is on disk before anything is sealed under it. Wherever this is stopped, the store
// is whole under one of the two keys, and running it again finishes the work.
func RekeyTo(ctx context.Context, o Options, newKeyFile string) (Report, error) {
	if info, err := os.Stat(newKeyFile); err == nil {
		// A link that leads to no name is a deleted file, such as a shell's here-document.
		if _, err := filepath.EvalSymlinks(newKeyFile); err != nil || !info.Mode().IsRegular() {
			return Report{}, fmt.Errorf("%s is not an ordinary file, so the new key might be kept nowhere; nothing was changed: name a file on a disk", newKeyFile)
		}
	}
	site, err := o.home().enter(ctx, true)
	if err != nil {
		return Report{}, err
	}
	defer site.Leave()
	from := o
	if db, err := site.Open(ctx); err == nil {
		h, _, _ := readHeader(ctx, db, o.place())
		if k, err := seal.ReadKey(newKeyFile); err == nil && k.Name() == h.Key {
			from.KeySource = nil // an earlier run got this far
			from.KeyFile = newKeyFile
		}
	}
	s, err := openRemains(ctx, site, from)
	if err != nil {
		return Report{}, err
	}
	next, err := seal.DurableKey(newKeyFile)
	if err != nil {
		return Report{}, fmt.Errorf("%w; nothing was changed", err)
	}
	report, err := s.reseal(ctx, site, next)
	if err != nil {
		return Report{}, fmt.Errorf("rekey did not finish; the store has lost nothing by it, so keep the present key and %s, and run the same command again: %w", newKeyFile, err)
	}
	if next.Name() == s.key.Name() {
		report.Notes = append(report.Notes, "The store was already sealed under that key. For a new one, name a file that does not exist.")
	}
	report.Notes = append(report.Notes,
		fmt.Sprintf("The store now opens only with the key in %s. Put it in the place of the old one (%s), for every node, and start keeper.", newKeyFile, o.KeyPlace()),
		"Delete that file only once keeper has started. Then make a new backup.",
		"Keep the old key for as long as you keep earlier backups: `keeper restore --key-file` reads them with it.")
	report.Notes = append(report.Notes, o.home().oldKeyNotes()...)
	return report, nil
}
