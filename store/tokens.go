package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"keeper/internal/rules/connection"
)

// tokensIndexed marks a store in which every connection is in the index by token.
const tokensIndexed = "tokens-indexed"

func (k *key) tokenPrefix(digest string) string { return ungrouped(byToken, k.blind(digest)) }

// TokenOwners returns, for each of digests, the connections that have it among their TokenDigests.
// Its first call on a store from before that index builds the index, and so writes.
func (s *Store) TokenOwners(ctx context.Context, digests []string) (map[string][]string, error) {
	if len(digests) == 0 {
		return nil, nil
	}
	if err := s.indexTokens(ctx); err != nil {
		return nil, err
	}
	digestAt, spans := make(map[string]string, len(digests)), make([]span, len(digests))
	for i, digest := range digests {
		spans[i] = under(s.key.tokenPrefix(digest))
		digestAt[spans[i].from] = digest
	}
	entries, err := s.db.scanEach(ctx, spans)
	owners := map[string][]string{}
	for _, e := range entries {
		digest := digestAt[e[:len(spans[0].from)]]
		owners[digest] = append(owners[digest], nameOf(keyOf(e)))
	}
	return owners, err
}

var errTokensUnindexed = errors.New("the index by token has yet to be built")

// checkSoleTokens refuses writes that would share a token which is being handed in. It completes their watches, so that
// they conflict, and are checked again, if the token gains an owner before the commit. The owners that it lets pass
// are all written by the commit, so none can leave unnoticed, and to count them is enough.
func (s *Store) checkSoleTokens(ctx context.Context, writes []write) error {
	handed := map[string]*write{} // by the token's prefix
	var spans []span
	for i := range writes {
		w := &writes[i]
		if w.watch.prefix == "" {
			continue
		}
		if handed[w.watch.prefix] != nil {
			return tokenTaken(w)
		}
		handed[w.watch.prefix] = w
		spans = append(spans, under(w.watch.prefix))
	}
	if len(spans) == 0 {
		return nil
	}
	lacking, err := s.lacksTokenIndex(ctx)
	if err != nil {
		return err
	}
	if lacking {
		return errTokensUnindexed
	}
	indexed, err := s.db.scanEach(ctx, spans)
	if err != nil {
		return err
	}
	receiverOf := func(entry string) *write { return handed[entry[:min(len(entry), len(spans[0].from))]] }
	written := make(map[string]bool, len(writes))
	for _, w := range writes {
		written[w.key] = true
		for _, e := range w.now {
			if receiver := receiverOf(e); receiver != nil && receiver.key != w.key {
				return tokenTaken(receiver)
			}
		}
	}
	for _, e := range indexed {
		receiver := receiverOf(e)
		if !written[keyOf(e)] {
			return tokenTaken(receiver)
		}
		receiver.watch.entries++
	}
	return nil
}

// tokenTaken does not name the owner, which may be outside the caller's limits.
func tokenTaken(w *write) error {
	return fmt.Errorf("storing connection %q: %w", nameOf(w.key), ErrTokenTaken)
}

// indexTokens rewrites the connections that an earlier release wrote last. If it is cut short, what it has done stays.
// Callers take turns, since an import sends several batches at once and each would rewrite the same records.
func (s *Store) indexTokens(ctx context.Context) error {
	if lacking, err := s.lacksTokenIndex(ctx); !lacking {
		return err
	}
	select {
	case s.indexing <- struct{}{}:
		defer func() { <-s.indexing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if lacking, err := s.lacksTokenIndex(ctx); !lacking {
		return err
	}
	const batch = 200 // small enough not to hold up refreshes
	err := pages(ctx, s.db, recordsOf(connectionKind), batch, func(keys []string) (bool, error) {
		return true, s.transact(ctx, true, func(c *change) error { return s.indexTokensOf(ctx, c, keys) })
	})
	if err == nil {
		_, err = s.Once(ctx, tokensIndexed, time.Now())
	}
	return err
}

func (s *Store) lacksTokenIndex(ctx context.Context) (bool, error) {
	err := s.read(ctx, onceKind+tokensIndexed, new(time.Time))
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnreadable) {
		return true, nil
	}
	return false, err
}

func (s *Store) indexTokensOf(ctx context.Context, c *change, keys []string) error {
	lacking := make([]*connection.Connection, len(keys))
	olds, err := s.loadAll(ctx, keys, func(i int, value []byte) bool {
		entries, _ := entriesOf(value)
		if !slices.ContainsFunc(entries, func(e string) bool { return strings.HasPrefix(e, byToken) }) {
			if record := new(connection.Connection); s.key.decode(keys[i], value, record) && record.Authorized() {
				lacking[i] = record
			}
		}
		return true
	})
	for i, record := range lacking {
		if record != nil && err == nil {
			err = c.put(olds[i], record)
		}
	}
	return err
}

func (b *bolt) scanEach(_ context.Context, spans []span) (entries []string, err error) {
	err = b.eachEntry(spans, func(e string) bool {
		entries = append(entries, e)
		return true
	})
	return entries, err
}

func (p postgres) scanEach(ctx context.Context, spans []span) ([]string, error) {
	from, to := make([][]byte, len(spans)), make([][]byte, len(spans))
	for i, in := range spans {
		from[i], to[i] = []byte(in.from), []byte(in.to)
	}
	// OFFSET 0 keeps the planner to one look in the index for each span.
	return p.keys(ctx, callTimeout, `SELECT entry FROM unnest($1::bytea[], $2::bytea[]) AS span (low, high),
		LATERAL (SELECT entry FROM keeper_index WHERE entry >= low AND entry < high OFFSET 0) AS found`, from, to)
}
