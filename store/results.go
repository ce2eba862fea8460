package store

import (
	"context"
	"time"

	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// resultsOf is where a provider's marks of one result begin. Each group is one day and span, so
// that a range of days is read from the counters alone.
func resultsOf(provider string, result connection.Result) string {
	group := kv.Field(provider) + kv.Field(string(result))
	return byResult + kv.Size16(len(group)+kv.StampSize+1) + group
}

func markPrefix(provider string, m connection.Mark) string {
	return resultsOf(provider, m.Result) + stamp(m.At.Truncate(day)) + string([]byte{byte(m.Span())}) + stamp(m.At)
}

// Results counts the marks of a provider's connections, from the UTC day of since on.
func (s *Store) Results(ctx context.Context, provider string, since time.Time) (map[connection.Result]connection.Tally, error) {
	results := map[connection.Result]connection.Tally{}
	for _, result := range connection.Results {
		prefix := resultsOf(provider, result)
		groups, err := s.db.Tally(ctx, kv.Span{From: prefix + stamp(since.Truncate(day)), To: kv.Under(prefix).To})
		if err != nil {
			return nil, err
		}
		results[result] = connection.Tally{}
		for group, n := range groups {
			results[result][int(group[len(group)-1])] += n
		}
	}
	return results, nil
}
