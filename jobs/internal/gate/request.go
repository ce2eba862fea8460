package gate

import (
	"context"
	"net/http/httptrace"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/alerts"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/task"
)

// A Request is one call to a provider, on its way through the gate. Its owner calls Admit and Clear,
// sends it under Context, has its outcome reported, and calls Close.
type Request struct {
	View    // as of the latest Check
	ID      string
	Urgency *limiter.Urgency
	Waiting context.Context // ends its waits

	gate    *Gate
	purpose blame.Purpose
	pass    blame.Pass
	before  *connection.Connection // as it was before the request marked it in flight, once it has

	hasSlot, isSending, isAlone bool
	aloneLock                   *commit.Lock
}

// Request returns a request for a connection. It has taken nothing yet.
func (g *Gate) Request(id string, purpose blame.Purpose, priority limiter.Priority) *Request {
	req := &Request{ID: id, Urgency: limiter.At(priority), Waiting: g.tasks.Running, gate: g, purpose: purpose}
	if priority == limiter.Settling {
		req.Waiting = g.tasks.Grace
	}
	return req
}

// Check asks blame whether the request may be sent now, and gives an *UnavailableError if not.
func (req *Request) Check() (err error) {
	req.View, err = req.gate.Look(req.Waiting)
	if err != nil {
		return err
	}
	c, err := req.subject()
	if err != nil {
		return err
	}
	pass, admitted := req.State.Admit(req.purpose, c, task.Now())
	req.pass = pass
	if !admitted {
		return problem.Unavailable(alerts.WhyStopped(req.State, task.Now()))
	}
	return nil
}

// subject reads the connection only if it could matter which it is.
func (req *Request) subject() (*connection.Connection, error) {
	if req.before != nil {
		return req.before, nil
	}
	allIsWell := req.State.Stop(task.Now()) == blame.Running && req.State.Own.Proven
	if allIsWell || req.purpose == blame.SignIn {
		return &anyConnection, nil
	}
	c, err := req.gate.store.GetWithoutHistory(req.Waiting, req.ID)
	if commit.Gone(err) {
		return &anyConnection, nil
	}
	return c, err
}

// anyConnection has had no trouble. It is only read.
var anyConnection connection.Connection

// Marked gives the connection as it was before this request marked it in flight, which is not to be taken for a lost answer.
func (req *Request) Marked(before connection.Connection) { req.before = &before }

// WasUnanswered reports whether, as Marked was told, an earlier request for the connection got no answer.
func (req *Request) WasUnanswered() bool { return req.before != nil && req.before.Trouble.Unanswered }

// TakeSlot waits for a place among the requests that are being readied. Admit does so too.
func (req *Request) TakeSlot() error {
	if req.hasSlot {
		return nil
	}
	err := req.gate.slots.Enter(req.Waiting, req.Urgency)
	req.hasSlot = err == nil
	return err
}

// Admit waits until the request may be readied. Each wait is followed by another Check.
func (req *Request) Admit() error {
	err := req.TakeSlot()
	paced := false
	for err == nil {
		if err := req.Check(); err != nil {
			return err
		}
		if !req.pass.Alone {
			req.endAlone()
		}
		switch rate := req.Provider.RateLimit(); {
		case req.pass.Alone && !req.isAlone:
			err = req.beAlone()
		case rate > 0 && !paced:
			err = req.pace(rate)
			paced = true
		case req.pass.Probe:
			return req.noteProbe()
		default:
			return nil
		}
	}
	return err
}

func (req *Request) beAlone() (err error) {
	g := req.gate
	if err := g.alone.Enter(req.Waiting, req.Urgency); err != nil {
		return err
	}
	req.isAlone = true
	req.aloneLock, err = g.records.AwaitLock(req.Waiting, "trial/"+g.name, Lease) // the name is a stored format
	return err
}

func (req *Request) endAlone() {
	if req.aloneLock != nil {
		req.aloneLock.Unlock()
		req.aloneLock = nil
	}
	if req.isAlone {
		req.gate.alone.Leave()
		req.isAlone = false
	}
}

// PaceMargin keeps requests under a limit although a commit, of uneven length, comes between
// their turn and their sending.
const PaceMargin = 1.1

func (req *Request) pace(rate float64) error {
	g := req.gate
	if err := g.pacing.Enter(req.Waiting, req.Urgency); err != nil {
		return err
	}
	defer g.pacing.Leave()
	interval := time.Duration(PaceMargin * float64(time.Second) / rate)
	wait, err := g.store.Pace(req.Waiting, g.name, interval)
	if err != nil {
		return err
	}
	return task.Sleep(req.Waiting, wait)
}

func (req *Request) noteProbe() error {
	return req.gate.records.UpdateProvider(req.Waiting, req.State.Setup, func(ch *commit.ProviderChange) bool {
		ch.Probing(ch.Now)
		return true
	})
}

// Clear is the last step before the request leaves. If it has waited while a reload or another's outcome changed things,
// it is checked again. One that is alone has let no outcome overtake it.
func (req *Request) Clear() error {
	g := req.gate
	if err := g.sending.Enter(req.Waiting, req.Urgency); err != nil {
		return err
	}
	req.isSending = true

	reloaded := req.Provider != g.Configured()
	overtaken := !req.isAlone && req.stateWrites != g.records.StateWrites(g.name)
	switch {
	case g.store.LeaseAge(req.readAt) > Lease-RequestTimeout:
		return problem.Unavailable("the database is slow", time.Second)
	case !g.records.Writable():
		return problem.ErrUnwritable
	case reloaded || overtaken:
		return req.checkAgain()
	}
	return nil
}

// checkAgain refuses a request that would now have to be admitted afresh.
func (req *Request) checkAgain() error {
	leasedAt := req.readAt
	if err := req.Check(); err != nil {
		return err
	}
	req.readAt = leasedAt
	if req.pass.Probe || req.pass.Alone && !req.isAlone {
		return problem.Unavailable("the provider's state has just changed", time.Second)
	}
	return nil
}

// Context ends RequestTimeout after the lease began to run down, and not for a caller who leaves or for a shutdown.
// It allows for a process that was paused past that time: such a one must send nothing, since another
// node may have taken over, but it still reads an answer that is waiting in the socket.
func (req *Request) Context() (context.Context, context.CancelFunc) {
	const late, lastLook = 20 * time.Millisecond, 2 * time.Second
	began := time.Now().Add(-req.gate.store.LeaseAge(req.readAt))
	ctx, end := context.WithCancelCause(req.gate.tasks.Lasting)
	timeOut := func() { end(context.DeadlineExceeded) }

	timer := time.AfterFunc(RequestTimeout-time.Since(began), func() {
		if wasPaused := time.Since(began) > RequestTimeout+late; wasPaused {
			time.AfterFunc(lastLook, timeOut)
			return
		}
		timeOut()
	})
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if time.Since(began) > RequestTimeout {
			_ = info.Conn.Close()
		}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() {
		timer.Stop()
		timeOut()
	}
}

// Leave lets the next request go, unless this one had to go alone.
func (req *Request) Leave() {
	g := req.gate
	if req.isSending {
		g.sending.Leave()
		req.isSending = false
	}
	if req.hasSlot {
		g.slots.Leave()
		g.leftAt.Store(new(time.Now()))
		req.hasSlot = false
	}
}

// Close gives back all that the request has taken. It may be called more than once.
func (req *Request) Close() {
	req.Leave()
	req.endAlone()
}
