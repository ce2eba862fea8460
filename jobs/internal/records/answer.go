package records

import (
	"context"
	"errors"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/problem"
	"keeper/store"
)

// An Answer is what a provider said that cannot be had again: the result of a refresh, or a new grant.
// The cbor tags are a stored format.
type Answer struct {
	ID      string             `cbor:"1,keyasint"`
	Client  connection.Client  `cbor:"2,keyasint"`
	Tokens  connection.Tokens  `cbor:"3,keyasint"`
	Attempt connection.Attempt `cbor:"4,keyasint"`
	// Unusable says why a refresh failed that brought a new refresh token all the same.
	Unusable string   `cbor:"5,keyasint,omitempty"`
	Consent  *Consent `cbor:"6,keyasint,omitempty"`
	// Node is set alone, in an entry that is no answer: it names the node whose leases the next process may end.
	Node int64 `cbor:"7,keyasint,omitempty"`
}

// Consent is what a new grant was given for. Attempt then has its time, and the generation that it replaces.
type Consent struct {
	Epoch      uint32 `cbor:"1,keyasint"`
	Generation uint64 `cbor:"2,keyasint"`
	Expected   string `cbor:"3,keyasint,omitempty"`
	Second     string `cbor:"4,keyasint,omitempty"` // as in the link's ticket
	From       string `cbor:"5,keyasint,omitempty"` // the connection whose link was followed, if that is another
}

// replay applies an answer that an earlier process could not store. The connection's rules ignore one that is stale.
// It writes in any case, since a commit that was seen to fail may be readable and yet not durable.
func (a *Answer) replay(ch *Change) error {
	c := ch.Connection
	if c == nil {
		return store.ErrUnchanged
	}
	policy := ch.PolicyFor(connection.Policy{Lifetimes: connection.Lifetimes{Access: time.Minute}, Client: a.Client})
	switch {
	case a.Consent != nil && a.Consent.From != "":
		ch.Authorized = c.Generation == a.Attempt.Generation && c.Inherit(policy, a.Tokens, a.Consent.Generation, a.Attempt.At)
	case a.Consent != nil:
		ch.Authorized = c.Generation == a.Attempt.Generation && c.LinkEpoch == a.Consent.Epoch && c.Admits(a.Consent.Second) &&
			c.Authorize(policy, a.Tokens, a.Consent.Expected, a.Consent.Generation, a.Attempt.At) == nil
		if ch.Authorized {
			c.RenewedBy(a.Consent.Second)
		}
	case a.Unusable != "":
		f := &connection.Failure{Class: connection.ByTime, Message: a.Unusable, Rotated: a.Tokens.RefreshToken}
		c.Fail(policy, a.Attempt, f, connection.Verdict{}, ch.Now)
	default:
		c.Succeed(policy, a.Attempt, a.Tokens, ch.Now)
	}
	return nil
}

// Keep commits the end of a request, however long that takes, and returns the connection as it then is. No refresh
// starts meanwhile. An answer, if there is one, waits in the state folder, so that it outlives the process.
// A shutdown may then end the wait, and Keep returns ErrStopping; it never does with an answer that is only in memory.
func (r *Records) Keep(id string, answer *Answer, rule func(*Change) error) (c *connection.Connection, err error) {
	safe := func() bool { return true }
	if answer != nil {
		w := &waiting{spill: &r.spill, answer: answer}
		defer func() { w.end(err == nil) }()
		defer time.AfterFunc(r.store.Tuning().Hang, func() { w.save() }).Stop()
		safe = w.save
	}
	write := func(again bool) (err error) {
		c, err = r.Update(context.Background(), id, func(ch *Change) error {
			err := rule(ch)
			// What is read may not be durable, be it this answer after a commit that failed, or the change that makes it stale.
			if (again || answer != nil) && errors.Is(err, store.ErrUnchanged) && ch.Connection != nil {
				return nil
			}
			return err
		})
		return err
	}
	if err = write(false); err == nil {
		return c, nil
	}
	r.writes.failing.Add(1)
	err = r.repeat(err, safe, func() error { return write(true) })
	return c, err
}

// Insist makes a write, and if that fails goes on trying in the background. No refresh starts meanwhile.
func (r *Records) Insist(write func() error) {
	if err := write(); err != nil {
		r.writes.failing.Add(1)
		r.tasks.Go(func() { _ = r.repeat(err, func() bool { return true }, write) })
	}
}

// repeat tries a write that has failed until it works, and then takes it off the count of those failing. Among nodes it
// goes on for a while after a stop, since another would in the end spend the old token if this one never came back.
func (r *Records) repeat(err error, safe func() bool, write func() error) error {
	for wait := 100 * time.Millisecond; err != nil; wait = min(2*wait, time.Second) {
		saved := safe()
		if r.WriteFailed(err); saved && r.tasks.Running.Err() != nil && time.Since(r.stoppedAt()) >= r.store.Tuning().Linger {
			return problem.ErrStopping
		}
		time.Sleep(wait)
		err = write()
	}
	if r.writes.failing.Add(-1) == 0 {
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
	return Unstored{int(r.spill.inMemory.Load()), int(r.spill.saved.Load())}
}

// Ready reports whether a token may be spent: what earlier processes left in the state folder has been
// stored, and a new answer could be. It sets room aside for one that could not.
func (r *Records) Ready() bool {
	if !r.Writable() || !r.recover() {
		return false
	}
	r.spill.reserve(r.settings.Load())
	return true
}

func (r *Records) recover() bool {
	if r.spill.recovered.Load() {
		return true
	}
	takeOver := func(node int64) error { return r.store.TakeOver(context.Background(), node) }
	err := r.spill.recover(r.settings.Load(), takeOver, func(a *Answer) error {
		_, err := r.Update(context.Background(), a.ID, a.replay)
		if err == nil {
			r.log.Info("stored an answer that was waiting in the state folder", "connection", a.ID)
		}
		return err
	})
	if err != nil {
		r.WriteFailed(err)
	}
	return err == nil
}

// CheckWhole stores what earlier processes left in the state folder, and gives an error if any answer is still waiting.
func (r *Records) CheckWhole() error {
	r.recover()
	if n := r.Unstored(); n.InMemory+n.Saved > 0 {
		return problem.Unavailable("the store could not take some new tokens, so a copy of it would hold spent ones; "+
			"make room first, or stop keeper and copy the whole state folder", 10*time.Second)
	}
	return nil
}
