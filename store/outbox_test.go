package store

import (
	"testing"
	"time"

	"keeper/internal/rules/connection"
)

func TestAnEditRemovesAndRevisesNoticesInItsCommit(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		givenUp := func(key string) connection.Notice {
			n := mail(key, t0)
			n.RefusedAt = t0
			return n
		}
		outbox := func() [][]string {
			return [][]string{noticeKeys(must(s.Notices(ctx, false, 9))), noticeKeys(must(s.Notices(ctx, true, 9)))}
		}
		put(t, s, sample("x"))
		ok(t, s.PutNotices(ctx, mail("sent", t0), mail("failed", t0), givenUp("retried"), mail("anew", t0)))
		edit := func(outcome error) error {
			return s.Update(ctx, "x", func(e *Edit) error {
				e.Remove = []string{"sent", "anew", "absent"}
				e.Revise = []connection.Notice{givenUp("failed"), mail("retried", t0), mail("left", t0), mail("sent", t0)}
				e.Queue = []connection.Notice{givenUp("anew")}
				return outcome
			})
		}
		ok(t, edit(ErrUnchanged))
		same(t, "unchanged", outbox(), [][]string{{"anew", "failed", "sent"}, {"retried"}})
		ok(t, edit(nil))
		same(t, "edited", outbox(), [][]string{{"retried"}, {"anew", "failed"}})
		ok(t, s.ReviseNotices(ctx, mail("failed", t0), mail("sent", t0)))
		same(t, "revised", outbox(), [][]string{{"failed", "retried"}, {"anew"}})
	})
}

func TestANoticeThatLeavesDuringItsRevisionStaysGone(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		ok(t, s.PutNotices(ctx, mail("m", t0)))
		s.options.BeforeCommit = func() error {
			s.options.BeforeCommit = nil
			return s.DeleteNotices(ctx, "m")
		}
		ok(t, s.ReviseNotices(ctx, mail("m", t0.Add(time.Hour))))
		same(t, "outbox", must(s.Notices(ctx, false, 9)), nil)
	})
}

func TestForgetOnceTakesOnlyOldMarksUnderItsPrefix(t *testing.T) {
	onBoth(t, func(t *testing.T, o Options) {
		s, ctx := open(t, o), t.Context()
		marks := map[string]time.Time{"dead/old": t0.Add(-1), "dead/new": t0, "deadline": t0.Add(-1)}
		for name, at := range marks {
			must(s.Once(ctx, name, at))
		}
		ok(t, s.ForgetOnce(ctx, "dead/", t0))
		marks["dead/old"] = time.Time{}
		for name, at := range marks {
			same(t, name, must(s.Last(ctx, name)), at)
		}
	})
}
