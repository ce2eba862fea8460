package store

import (
	"context"
	"time"

	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// groups returns the size of each group of an index, by the group's name.
func (s *Store) groups(ctx context.Context, index string) (map[string]int, error) {
	tally, err := s.db.Tally(ctx, kv.Under(index))
	sizes := make(map[string]int, len(tally))
	for prefix, n := range tally {
		group, _ := kv.CutField(nameOf(prefix))
		sizes[group] = n
	}
	return sizes, err
}

// Counts returns the number of connections by provider and status.
func (s *Store) Counts(ctx context.Context) (map[string]map[connection.Status]int, error) {
	counts, err := s.allCounts(ctx)
	if err != nil {
		return nil, err
	}
	return counts, s.narrowCounts(ctx, counts)
}

func (s *Store) allCounts(ctx context.Context) (map[string]map[connection.Status]int, error) {
	sizes, err := s.groups(ctx, byBoth)
	counts := map[string]map[connection.Status]int{}
	for group, n := range sizes {
		provider, status := kv.CutField(group)
		if counts[provider] == nil {
			counts[provider] = map[connection.Status]int{}
		}
		counts[provider][connection.Status(status)] = n
	}
	return counts, err
}

// CountSetAside returns the number of connections that are set aside.
func (s *Store) CountSetAside(ctx context.Context) (int, error) {
	sizes, err := s.groups(ctx, bySetAside)
	return sum(sizes), err
}

// NoticeCount is the size of one channel's outbox.
type NoticeCount struct{ Queued, Refused int }

// NoticeCounts returns the size of the outbox by channel.
func (s *Store) NoticeCounts(ctx context.Context) (map[string]NoticeCount, error) {
	queued, err := s.groups(ctx, byDelivery)
	if err != nil {
		return nil, err
	}
	refused, err := s.groups(ctx, byGivenUp)
	counts := map[string]NoticeCount{}
	for _, sizes := range []map[string]int{queued, refused} {
		for channel := range sizes {
			counts[channel] = NoticeCount{queued[channel], refused[channel]}
		}
	}
	return counts, err
}

// Endings counts the connections whose EndsAt is at or after from and before to, by the UTC
// midnight that starts the day. Days with none are left out.
func (s *Store) Endings(ctx context.Context, from, to time.Time) (map[time.Time]int, error) {
	if limitsOf(ctx).Limited() {
		return s.endingsWithin(ctx, from, to)
	}
	return s.histogram(ctx, endings, from, to)
}

// Refusals counts a provider's connections whose SuspectSince is after since.
func (s *Store) Refusals(ctx context.Context, provider string, since time.Time) (open, confirmed int, err error) {
	from, to := since.Add(time.Nanosecond), lastTime.Add(time.Second)
	opens, err := s.histogram(ctx, refusals(provider, false), from, to)
	if err != nil {
		return 0, 0, err
	}
	confirms, err := s.histogram(ctx, refusals(provider, true), from, to)
	return sum(opens), sum(confirms), err
}

// Holds counts a provider's connections whose refusal is held, by what it waits for.
func (s *Store) Holds(ctx context.Context, provider string) (map[connection.Hold]int, error) {
	sizes, err := s.groups(ctx, byHold)
	holds := map[connection.Hold]int{}
	for group, n := range sizes {
		if name, hold := kv.CutField(group); name == provider && n > 0 {
			holds[connection.Hold(hold)] = n
		}
	}
	return holds, err
}

// histogram takes whole buckets from their counters, and walks only the two that the range cuts.
func (s *Store) histogram(ctx context.Context, l timeline, from, to time.Time) (map[time.Time]int, error) {
	tally, err := s.db.Tally(ctx, kv.Span{From: l.group(from), To: l.at(to)})
	if err != nil {
		return nil, err
	}
	buckets := map[time.Time]int{}
	for group, n := range tally {
		start := timeAt(group, len(l.prefix))
		if start.Before(from) || start.Add(l.bucket).After(to) {
			n, err = s.db.Count(ctx, kv.Span{From: max(group, l.at(from)), To: min(kv.Under(group).To, l.at(to))})
			if err != nil {
				return nil, err
			}
		}
		if n > 0 {
			buckets[start] = n
		}
	}
	return buckets, nil
}

func sum[K comparable](sizes map[K]int) (total int) {
	for _, n := range sizes {
		total += n
	}
	return total
}
