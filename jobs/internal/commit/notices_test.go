package commit

import (
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/jobtest"
	"keeper/jobs/internal/task"
)

func invite(n node, id string) (invitation connection.Notice) {
	_, err := n.Update(n.Ctx, id, func(ch *Change) error {
		invitation = ch.Connection.Invite("", ch.Now)
		ch.Queue = append(ch.Queue, invitation)
		return nil
	})
	n.Must(err)
	return invitation
}

func TestNoticeAndItsRecordAreOneCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir())
		n.Add("a")
		n.Add("b")
		notices := []connection.Notice{invite(n, "a"), invite(n, "b")}
		commits := 0
		n.BeforeCommit(func() error {
			commits++
			return nil
		})
		n.Must(n.Settle(n.Ctx, notices, func(c *connection.Connection, notice *connection.Notice, _ time.Time) bool {
			return !c.Untell(*notice)
		}))
		jobtest.Want(t, "commits", commits, 1)
		jobtest.Want(t, "queued", len(n.Queued(connection.MailChannel)), 0)
		jobtest.Want(t, "invited", n.Get("b").Reach.Invited, connection.Invited{})
	})
}

func TestNoticeThatWasSentMeanwhileDoesNotComeBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, t.TempDir())
		n.Add("a")
		n.Must(n.Raise(alerts.Test(task.Now())))
		invite(n, "a")
		read := n.Queued(connection.MailChannel)
		n.Must(n.Store.DeleteNotices(n.Ctx, connection.KeysOf(read)...))
		n.Must(n.Settle(n.Ctx, read, func(_ *connection.Connection, notice *connection.Notice, now time.Time) bool {
			notice.Revive(now)
			return true
		}))
		jobtest.Want(t, "read", len(read), 2)
		jobtest.Want(t, "queued", len(n.Queued(connection.MailChannel)), 0)
	})
}
