package commit

import (
	"errors"
	"time"

	"keeper/internal/base/spillfile"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/settings"
	"keeper/jobs/internal/signal"
	"keeper/jobs/internal/task"
	"keeper/store"
)

// Keep commits an answer, however long that takes. No refresh starts meanwhile. If the commit fails or hangs, an answer
// that has a token waits in the state folder, so that it outlives the process. A shutdown may then end the wait, and Keep
// returns ErrStopping; it never does with a token that is only in memory.
func (r *Records) Keep(a *Answer) (applied Applied, err error) {
	commit := func() error {
		takenBefore := applied.Taken
		applied, err = r.commitAnswer(a)
		// A commit that gave an error may yet have been made. A grant is then known by its generation, but a refresh seems stale.
		if takenBefore && a.Consent == nil {
			applied.Taken = true
		}
		return err
	}
	if !a.hasToken() {
		err = r.insist(commit, nil)
		return applied, err
	}

	w := r.spill.await(a)
	hang := time.AfterFunc(r.store.Tuning().Hang, func() { w.save() })
	err = r.insist(commit, w)
	hang.Stop()
	w.end(err == nil)
	return applied, err
}

// commitAnswer makes one try. A panic is a try that failed, so the answer is kept as it would be from a full disk.
func (r *Records) commitAnswer(a *Answer) (applied Applied, err error) {
	err = r.tasks.Survive(func() (err error) {
		if a.toPark() {
			defer r.tasks.Post(signal.Queued{})
			return r.store.PutNotices(r.tasks.Lasting, a.parked())
		}
		c, err := r.Update(r.tasks.Lasting, a.ID, func(ch *Change) error {
			applied = a.Apply(ch)
			// Even a stale answer is followed by a write, since what makes it stale may be readable and yet not durable.
			return Changed(ch.Connection != nil)
		})
		applied.Connection = c
		return err
	})
	if err == nil && applied.doubt != nil {
		r.RaiseOrLog(applied.doubt.Refused(task.Now()))
	}
	return applied, err
}

// Abandon withdraws an attempt whose request never left, as insistently as Keep.
func (r *Records) Abandon(id string, a connection.Attempt) (applied Applied, err error) {
	err = r.insist(func() (err error) {
		applied.Connection, err = r.Update(r.tasks.Lasting, id, func(ch *Change) error {
			if ch.Connection == nil {
				return store.ErrUnchanged
			}
			applied.Taken = ch.endAttempt(ch.Connection.Abandon(a)).Taken || applied.Taken
			return nil
		})
		return err
	}, nil)
	return applied, err
}

// Insist repeats a write until it works, or keeper stops. No refresh starts meanwhile.
func (r *Records) Insist(write func() error) error { return r.insist(write, nil) }

// InsistInBackground is Insist that waits for the first try only.
func (r *Records) InsistInBackground(write func() error) {
	if err := write(); err != nil {
		r.writes.repeating.Add(1)
		r.tasks.Go(func() { _ = r.repeat(err, write, nil) }) // it has logged the cause
	}
}

func (r *Records) insist(write func() error, answer *waiting) error {
	err := write()
	if err == nil {
		return nil
	}
	r.writes.repeating.Add(1)
	return r.repeat(err, write, answer)
}

// repeat tries a write that has failed until it works, and then takes it off the count. answer may be nil. It lingers
// after a stop, since another node would in the end spend the old token if this one never came back.
func (r *Records) repeat(err error, write func() error, answer *waiting) error {
	for wait := 100 * time.Millisecond; err != nil; wait = min(2*wait, time.Second) {
		safe := answer == nil || answer.save()
		r.WriteFailed(err)
		if safe && r.tasks.HasBeenStoppedFor(r.store.Tuning().Linger) {
			return problem.ErrStopping
		}
		time.Sleep(wait)
		err = write()
	}
	if r.writes.repeating.Add(-1) == 0 {
		r.writeWorked()
	}
	return nil
}

// Unstored counts the answers whose commit has failed or hung.
type Unstored struct {
	InMemory int // and nowhere else
	Saved    int // in the state folder
}

// Unstored returns the counts.
func (r *Records) Unstored() Unstored {
	return Unstored{InMemory: int(r.spill.inMemory.Load()), Saved: int(r.spill.saved.Load())}
}

// Ready reports whether a token may be spent: what earlier processes left in the state folder has been
// stored, and a new answer could be. It sets room aside for one that could not.
func (r *Records) Ready() bool {
	if !r.Writable() || r.replay() != nil {
		return false
	}
	r.spill.reserve(roomFor(r.settings.Load()))
	return true
}

// WhyNotReady is for a caller who has been refused because of that.
func (r *Records) WhyNotReady() error {
	if errors.Is(r.Problem(), spillfile.ErrUnreadable) {
		return problem.Unavailable("keeper cannot read a file that may hold new tokens, so it spends none; `keeper status` names it", 10*time.Second)
	}
	return problem.ErrUnwritable
}

// roomFor is enough for an answer to every request that can be out.
func roomFor(s *settings.Settings) int64 {
	const perAnswer = 8 << 10
	answers := 8
	for _, p := range s.Providers {
		answers += 2 * p.Concurrency()
	}
	return int64(answers) * perAnswer
}

// replay stores what earlier processes left in the state folder, unless that has been done. Until it has, the store
// may hold tokens that are spent, so a failure here stops refreshes as a failed write does.
func (r *Records) replay() error {
	if r.spill.opened.Load() {
		return nil
	}
	s := r.settings.Load()
	err := r.spill.open(s.StateDir, !s.Store.NoSync, r.storeLeftovers)
	if err != nil {
		r.WriteFailed(err)
	}
	return err
}

// storeLeftovers ends the leases last, so that no node refreshes a connection whose answer has yet to be stored.
func (r *Records) storeLeftovers(left leftovers) error {
	for _, a := range left.answers {
		if _, err := r.commitAnswer(a); err != nil {
			return err
		}
		r.log.Info("stored an answer that was waiting in the state folder", "connection", a.ID)
	}
	for _, node := range left.nodes {
		if err := r.store.TakeOver(r.tasks.Lasting, node); err != nil {
			return err
		}
	}
	return nil
}

// CheckWhole stores what earlier processes left in the state folder, and gives an error if any answer may still be waiting.
func (r *Records) CheckWhole() error {
	const again = 10 * time.Second
	if err := r.replay(); errors.Is(err, spillfile.ErrUnreadable) {
		return problem.Unavailable("a copy of the store might hold spent tokens: "+err.Error(), again)
	}
	if n := r.Unstored(); n.InMemory+n.Saved > 0 {
		return problem.Unavailable("the store could not take some new tokens, so a copy of it would hold spent ones; "+
			"make room first, or stop keeper and copy the whole state folder", again)
	}
	return nil
}
