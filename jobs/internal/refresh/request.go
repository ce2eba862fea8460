package refresh

import (
	"context"
	"fmt"
	"net/http/httptrace"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/records"
	"keeper/jobs/internal/task"
	"keeper/providers"
)

// A view is a provider as it is configured, and what is known of it, at one moment.
type view struct {
	provider *providers.Provider
	state    *blame.Provider
	changes  int64
	// readAt starts a request's time, so that a node paused since then does not act on what it read.
	readAt time.Time
}

// look reads the provider's state afresh. It gives an *UnavailableError if no request at all may be sent.
func (q *queue) look(ctx context.Context) (v view, err error) {
	s := q.settings.Load()
	v = view{provider: s.Providers[q.name], changes: q.changes.Load(), readAt: time.Now()}
	switch {
	case ctx.Err() != nil:
		return v, problem.ErrStopping
	case v.provider == nil:
		return v, problem.Unavailable(fmt.Sprintf("provider %q is not in the configuration", q.name), time.Minute)
	case !q.records.Ready():
		return v, problem.ErrUnwritable
	}
	if v.state, err = q.records.Provider(ctx, s.Setups[q.name]); err == nil && !v.state.Known() {
		if err = q.records.Introduce(ctx, s.Setups[q.name]); err == nil {
			return q.look(ctx)
		}
	}
	return v, err
}

// A request is one call to a provider, on its way through the limits. Its owner has it admitted and
// cleared, sends it, reports the outcome, and closes it.
type request struct {
	*queue
	view
	id        string
	purpose   blame.Purpose
	urgency   *limiter.Urgency
	waiting   context.Context // ends its waits
	scheduled bool            // nobody was waiting for it at first

	trouble *connection.Trouble // the connection's, once the request has marked it in flight
	pass    blame.Pass
	heard   *heard // filled in with the answer, if it is not nil

	hasSlot, isSending, isAlone bool
}

func (q *queue) request(id string, purpose blame.Purpose, priority limiter.Priority) *request {
	req := &request{queue: q, id: id, purpose: purpose, urgency: limiter.At(priority), waiting: q.tasks.Running, scheduled: priority == limiter.Scheduled}
	if priority == limiter.Settling {
		req.waiting = q.tasks.Grace
	}
	return req
}

// check asks blame whether the request may be sent now, and gives an *UnavailableError if not.
func (req *request) check() (err error) {
	if req.view, err = req.look(req.waiting); err != nil {
		return err
	}
	var t connection.Trouble
	if req.trouble != nil {
		t = *req.trouble
	} else if req.purpose != blame.SignIn && (req.state.Stop(task.Now()) != blame.Running || !req.state.Own.Proven) {
		c, err := req.store.GetWithoutHistory(req.waiting, req.id)
		if err == nil {
			t = c.Trouble
		} else if !records.Gone(err) {
			return err
		}
	}
	var admitted bool
	if req.pass, admitted = req.state.Admit(req.purpose, t, task.Now()); !admitted {
		return problem.Unavailable(req.state.WhyStopped(task.Now()))
	}
	return nil
}

func (req *request) takeSlot() error {
	if req.hasSlot {
		return nil
	}
	err := req.slots.Enter(req.waiting, req.urgency)
	req.hasSlot = err == nil
	return err
}

// admit waits until the request may be readied. Each wait is followed by another check.
func (req *request) admit() (err error) {
	err = req.takeSlot()
	for paced := false; err == nil; {
		if err = req.check(); err != nil {
			return err
		}
		if !req.pass.Alone {
			req.endAlone()
		}
		switch rate := req.provider.RateLimit(); {
		case req.pass.Alone && !req.isAlone:
			err = req.beAlone()
		case rate > 0 && !paced:
			paced, err = true, req.pace(rate)
		case req.pass.Probe:
			return req.records.UpdateProvider(req.waiting, req.state.Setup, func(p *blame.Provider, now time.Time) ([]connection.Notice, error) {
				p.Probing(now)
				return nil, nil
			})
		default:
			return nil
		}
	}
	return err
}

// clear is the last step before the request leaves. If it has waited while another's outcome or a
// reload changed things, it is checked again, unless it is alone and so has let nothing overtake it.
func (req *request) clear() error {
	if err := req.sending.Enter(req.waiting, req.urgency); err != nil {
		return err
	}
	req.isSending = true
	switch {
	case req.store.LeaseAge(req.readAt) > Lease-RequestTimeout:
		return problem.Unavailable("the database is slow", time.Second)
	case !req.records.Writable():
		return problem.ErrUnwritable
	case req.provider == req.configured() && (req.isAlone || req.view.changes == req.queue.changes.Load()):
		return nil
	}
	leasedAt := req.readAt
	if err := req.check(); err != nil {
		return err
	}
	if req.readAt = leasedAt; req.pass.Alone && !req.isAlone || req.pass.Probe {
		return problem.Unavailable("the provider's state has just changed", time.Second)
	}
	return nil
}

func (req *request) beAlone() error {
	if err := req.alone.Enter(req.waiting, req.urgency); err != nil {
		return err
	}
	req.isAlone = true
	return req.records.AwaitLock(req.waiting, req.aloneLock(), Lease)
}

// aloneLock keeps its name, since nodes of an earlier release take it too.
func (q *queue) aloneLock() string { return "trial/" + q.name }

func (req *request) endAlone() {
	if req.isAlone {
		req.isAlone = false
		req.records.Unlock(req.aloneLock())
		req.alone.Leave()
	}
}

// PaceMargin keeps requests under a limit although a commit, of uneven length, comes between
// their turn and their sending.
const PaceMargin = 1.1

func (req *request) pace(rate float64) error {
	if err := req.pacing.Enter(req.waiting, req.urgency); err != nil {
		return err
	}
	defer req.pacing.Leave()
	wait, err := req.store.Pace(req.waiting, req.name, time.Duration(PaceMargin*float64(time.Second)/rate))
	if err != nil {
		return err
	}
	return task.Sleep(req.waiting, wait)
}

// leave lets the next request go.
func (req *request) leave() {
	if req.isSending {
		req.sending.Leave()
	}
	if req.hasSlot {
		req.slots.Leave()
		req.routine.Beat()
	}
	req.hasSlot, req.isSending = false, false
}

func (req *request) close() {
	req.leave()
	req.endAlone()
}

// context ends RequestTimeout after the lease began to run down, and not for a caller who leaves or for a shutdown.
// It allows for a process that was paused past that time: such a one must send nothing, since another
// node may have taken over, but it still reads an answer that is waiting in the socket.
func (req *request) context() (context.Context, context.CancelFunc) {
	const late, lastLook = 20 * time.Millisecond, 2 * time.Second
	began := time.Now().Add(-req.store.LeaseAge(req.readAt))
	ctx, end := context.WithCancelCause(context.Background())
	cancel := func() { end(context.DeadlineExceeded) }
	timer := time.AfterFunc(RequestTimeout-time.Since(began), func() {
		if time.Since(began) > RequestTimeout+late {
			time.AfterFunc(lastLook, cancel)
			return
		}
		cancel()
	})
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if time.Since(began) > RequestTimeout {
			_ = info.Conn.Close()
		}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() { timer.Stop(); cancel() }
}
