package store

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

func TestEveryFieldSurvivesARestart(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		c, state := filled[connection.Connection](), filled[blame.ProviderState]()
		s := open(t, o)
		put(t, s, c)
		setProvider(t, s, state)
		link := s.LinkKey()
		ok(t, s.Close())

		s = open(t, o)
		same(t, "connection", must(s.Get(t.Context(), c.ID)), filled[connection.Connection]())
		c.History = nil
		same(t, "without history", must(s.GetWithoutHistory(t.Context(), c.ID)), c)
		same(t, "provider", must(s.ProviderState(t.Context(), "books")), *state)
		same(t, "link key", s.LinkKey(), link)
		same(t, "link key size", len(link), 32)
		_, err := s.Get(t.Context(), "other")
		is(t, err, ErrNotFound)
	})
}

func setProvider(t *testing.T, s *Store, state *blame.ProviderState, notices ...connection.Notice) {
	t.Helper()
	ok(t, s.UpdateProvider(t.Context(), "books", func(p *blame.ProviderState) ([]connection.Notice, error) {
		*p = *state
		return notices, nil
	}))
}

func TestOddValuesNeverMakeARecordUnreadable(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, c := open(t, o), sample("a\x00\xff'; --")
		c.Grant.RefreshToken = "not \xff UTF-8"
		c.Grant.ExpiresAt = time.Unix(1_900_000_000_000, 0) // milliseconds, taken for seconds
		c.CreatedAt = t0.In(time.FixedZone("", 3600))
		c.History = []connection.Event{{At: time.Unix(-1<<40, 0)}}
		put(t, s, c)

		got := must(s.Get(t.Context(), c.ID))
		same(t, "token", got.Grant.RefreshToken.Reveal(), "not \xff UTF-8")
		same(t, "times", []time.Time{got.CreatedAt, got.Grant.ExpiresAt, got.History[0].At}, []time.Time{t0, lastTime, firstTime})
		same(t, "claimed", must(s.Claim(t.Context(), books, t0, 1, time.Minute)), []string{c.ID})
	})
}

func TestConcurrentUpdatesLoseNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		count := func(id string, e *Edit) error {
			if e.Connection == nil {
				e.Connection = sample(id)
			}
			return refreshed(e)
		}
		var all errgroup.Group
		both := []string{"b", "a"}
		for range 20 {
			all.Go(func() error { return s.Update(t.Context(), "a", func(e *Edit) error { return count("a", e) }) })
			all.Go(func() error {
				return s.UpdateMany(t.Context(), both, func(i int, e *Edit) error { return count(both[i], e) })
			})
		}
		ok(t, all.Wait())
		same(t, "a", must(s.Get(t.Context(), "a")).Grant.Refreshes, 40)
		same(t, "b", must(s.Get(t.Context(), "b")).Grant.Refreshes, 20)
		same(t, "count", must(s.Counts(t.Context()))["books"][connection.Active], 2)
	})
}

func TestAFailedUpdateWritesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		var commitErr error
		o.BeforeCommit = func() error { return commitErr }
		s, no := open(t, o), errors.New("no")
		add := func(last func(*Edit) error) error {
			return s.UpdateMany(t.Context(), []string{"a", "b"}, func(i int, e *Edit) error {
				if i == 1 {
					return last(e)
				}
				e.Connection, e.Queue = sample("a"), []connection.Notice{mail("m", t0)}
				return nil
			})
		}
		unchanged := func(e *Edit) error { e.Connection = sample("b"); return ErrUnchanged }
		is(t, add(func(*Edit) error { return no }), no)
		says(t, add(func(e *Edit) error { e.Connection = sample("c"); return nil }), "under the id")
		says(t, add(func(e *Edit) error {
			e.Queue = []connection.Notice{mail(strings.Repeat("k", 3000), t0)}
			return nil
		}), "2000 bytes")
		says(t, s.UpdateMany(t.Context(), []string{"a", "a"}, nil), "twice")
		commitErr = no
		is(t, add(unchanged), no)
		is(t, s.Probe(t.Context()), no)
		same(t, "stored", len(must(s.Counts(t.Context())))+len(must(s.NoticeCounts(t.Context()))), 0)

		commitErr = nil
		ok(t, add(unchanged))
		ok(t, s.Probe(t.Context()))
		same(t, "listed", ids(must(s.List(t.Context(), Filter{})).Connections), []string{"a"})
		same(t, "queued", must(s.NoticeCounts(t.Context()))["mail"].Queued, 1)
	})
}

func TestALeaseHidesAConnectionUntilItIsReleasedOrEnds(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		put(t, s, sample("a"))
		claim := func(ttl time.Duration) []string { return must(s.Claim(ctx, books, t0, 5, ttl)) }
		same(t, "first claim", claim(time.Hour), []string{"a"})
		ok(t, s.Update(ctx, "a", refreshed))
		same(t, "claim while leased", claim(time.Hour), nil)
		same(t, "upcoming while leased", must(s.Upcoming(ctx, books, 5)), nil)

		ok(t, s.Update(ctx, "a", func(e *Edit) error { e.Release = true; return nil }))
		same(t, "upcoming", must(s.Upcoming(ctx, books, 5)), []Due{{"a", t0}})
		ok(t, s.Update(ctx, "a", func(e *Edit) error { e.Lease = time.Hour; return nil }))
		same(t, "claim after an edit took the lease", claim(time.Hour), nil)

		ok(t, s.Release(ctx, "a"))
		same(t, "claim after release", claim(time.Millisecond), []string{"a"})
		eventually(t, "the lease ends", func() bool { return len(claim(time.Hour)) == 1 })
	})
}

func TestABacklogIsClaimedOnceEachAndByRank(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, all := open(t, o), samples(1000)
		for i, c := range all {
			c.NextRefreshAt, c.Grant.IdleExpiresAt = t0.Add(-time.Duration(i)), t0.Add(time.Duration(i))
		}
		put(t, s, all...)
		same(t, "head", must(s.Claim(t.Context(), books, t0, 10, time.Hour)), ids(all[:10]))

		all[10].NextRefreshAt = t0.Add(time.Hour)
		put(t, s, all[10])
		same(t, "after one was refreshed", must(s.Claim(t.Context(), books, t0, 2, time.Hour)), ids(all[11:13]))
		same(t, "the rest", drain(t, s, s, s), ids(all[13:]))
	})
}

// drain claims on all nodes at once until nothing is due, and returns the ids, sorted.
func drain(t *testing.T, nodes ...*Store) (claimed []string) {
	var mu sync.Mutex
	var all errgroup.Group
	for _, s := range nodes {
		all.Go(func() error {
			for {
				some, err := s.Claim(t.Context(), books, t0, 7, time.Hour)
				if len(some) == 0 {
					return err
				}
				mu.Lock()
				claimed = append(claimed, some...)
				mu.Unlock()
			}
		})
	}
	ok(t, all.Wait())
	slices.Sort(claimed)
	return claimed
}

func TestOnceQueuesForEachLaterTimeOnly(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		once := func(name string, at time.Time, key string) bool {
			return must(s.Once(t.Context(), name, at, mail(key, t0)))
		}
		got := []bool{
			once("digest", t0, "1"), once("digest", t0, "2"), once("digest", t0.Add(-1), "3"),
			once("digest", t0.Add(1), "4"), once("other", t0, "5"),
		}
		same(t, "firsts", got, []bool{true, false, false, true, true})
		same(t, "queued", noticeKeys(must(s.Notices(t.Context(), false, 9))), []string{"1", "4", "5"})
	})
}

func TestOneDamagedConnectionStopsNoOther(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		put(t, s, sample("a"), sample("b"), sample("c"))
		spoil(t, s, "ca", -1)
		spoil(t, s, "cb", 8+3) // its list of index entries is lost too
		for _, id := range []string{"a", "b"} {
			_, err := s.Get(ctx, id)
			is(t, err, ErrUnreadable)
		}
		for _, id := range []string{"a", "b", "c", "b", "none"} {
			ok(t, s.SetAside(ctx, id))
		}
		same(t, "set aside", must(s.CountSetAside(ctx)), 2)
		same(t, "waiting", must(s.Upcoming(ctx, books, 9)), []Due{{"c", t0}})
		page := must(s.List(ctx, Filter{Provider: "books"}))
		same(t, "listed", [][]string{page.Unreadable, ids(page.Connections)}, [][]string{{"a", "b"}, {"c"}})

		put(t, s, sample("a"))
		ok(t, s.Update(ctx, "b", func(e *Edit) error {
			same(t, "edit", *e, Edit{Unreadable: true})
			return nil
		}))
		same(t, "set aside", must(s.CountSetAside(ctx)), 0)
		same(t, "count", must(s.Counts(ctx))["books"][connection.Active], 2)
		same(t, "waiting", must(s.Upcoming(ctx, books, 9)), []Due{{"a", t0}, {"c", t0}})
	})
}

func TestARecordDoesNotOpenUnderAnotherKey(t *testing.T) {
	s := open(t, fileOptions(t))
	put(t, s, sample("a"), sample("b"))
	w := rawWrite(t, s, "cb")
	w.Value = rawWrite(t, s, "ca").Value
	ok(t, s.db.Commit(t.Context(), []kv.Write{w}))
	_, err := s.Get(t.Context(), "b")
	is(t, err, ErrUnreadable)
}

func TestADamagedNoticeIsShownAsRefusedAndBlocksNone(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		ok(t, s.PutNotices(t.Context(), mail("1", t0), mail("2", t0)))
		spoil(t, s, "n1", -1)
		same(t, "due", noticeKeys(must(s.DueNotices(t.Context(), "mail", t0, 1))), []string{"2"})
		same(t, "refused", noticeKeys(must(s.Notices(t.Context(), true, 9))), []string{"1"})
		same(t, "counts", must(s.NoticeCounts(t.Context()))["mail"], NoticeCount{Queued: 1, Refused: 1})
	})
}

func TestADamagedProviderStateIsAnErrorUntilItIsUpdated(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		setProvider(t, s, &blame.ProviderState{BrakedAt: t0}, mail("alert", t0))
		same(t, "queued with it", must(s.NoticeCounts(t.Context()))["mail"].Queued, 1)
		spoil(t, s, "pbooks", -1)
		_, err := s.ProviderState(t.Context(), "books")
		says(t, err, "keeper resume books")
		ok(t, s.UpdateProvider(t.Context(), "books", func(*blame.ProviderState) ([]connection.Notice, error) { return nil, ErrUnchanged }))
		same(t, "state", must(s.ProviderState(t.Context(), "books")), blame.ProviderState{})
	})
}

func TestAProvidersStateIsReadAfreshAfterEachKindOfWrite(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s := open(t, o)
		brakedAt := func() time.Time { return must(s.ProviderState(t.Context(), "books")).BrakedAt }
		same(t, "at first", brakedAt(), time.Time{})
		setProvider(t, s, &blame.ProviderState{BrakedAt: t0})
		same(t, "after an update", brakedAt(), t0)
		ok(t, s.Rewind(t.Context(), t0.Add(-day)))
		same(t, "after the clock was set back", brakedAt(), t0.Add(-day))
	})
}
