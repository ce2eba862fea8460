package gate

import (
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/jobs/internal/commit"
	"keeper/jobs/internal/jobtest"
	"keeper/jobs/internal/limiter"
	"keeper/jobs/internal/task"
)

type scene struct {
	*jobtest.Node
	*Gate
}

func start(t *testing.T, lines ...string) scene {
	n := jobtest.Start(t, t.TempDir(), lines...)
	records := commit.New(n.Store, n.Settings, n.Tasks, n.Log)
	t.Cleanup(records.Close)
	return scene{n, New(n.Store, records, n.Settings, n.Tasks).Of(jobtest.Provider)}
}

func pass(req *Request) error {
	if err := req.Admit(); err != nil {
		return err
	}
	return req.Clear()
}

// out returns a request that is on its way to the provider.
func (s scene) out(id string) *Request {
	req := s.Request(id, blame.Routine, limiter.Background)
	s.Must(pass(req))
	return req
}

func end(req *Request, err error) {
	req.Report(req.Outcome(&connection.Connection{ID: req.ID}, err, task.Now()))
	req.Close()
}

// queue has a request wait at the gate. It sends its id once it is through, or why it is not, and keeps its place a second.
func (s scene) queue(id string, purpose blame.Purpose, priority limiter.Priority, through chan<- string) {
	s.Tasks.Go(func() {
		req := s.Request(id, purpose, priority)
		defer req.Close()
		if err := pass(req); err != nil {
			through <- err.Error()
			return
		}
		through <- id
		time.Sleep(time.Second)
	})
	synctest.Wait()
}

func TestCredentialsThatHaveNeverWorkedAreTriedByOneRequestAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, "concurrency = 4", "rate_limit = 0")
		first := s.out("first")
		through := make(chan string, 9)
		for range 9 {
			s.queue("next", blame.Routine, limiter.Background, through)
		}
		jobtest.Want(t, "out beside the first", len(through), 0)
		end(first, nil)
		synctest.Wait()
		jobtest.Want(t, "out once it has worked", len(through), 4)
		s.Tasks.Wait()
	})
}

func TestRequestsGoByPriority(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, "concurrency = 1")
		end(s.out("proof"), nil)
		first := s.out("first")
		through := make(chan string, 4)
		s.queue("sweep", blame.Routine, limiter.Background, through)
		s.queue("application", blame.Demand, limiter.Awaited, through)
		s.queue("person", blame.SignIn, limiter.SigningIn, through)
		s.queue("lost answer", blame.Routine, limiter.Settling, through)
		end(first, nil)
		for _, want := range []string{"lost answer", "person", "application", "sweep"} {
			jobtest.Want(t, "next", <-through, want)
		}
		s.Tasks.Wait()
	})
}

func TestRateLimitSpacesRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t, "rate_limit = 2")
		began := time.Now()
		for range 11 {
			end(s.out("a"), nil)
		}
		jobtest.Want(t, "time for ten gaps", time.Since(began).Round(time.Millisecond), 5500*time.Millisecond)
	})
}

func TestAdmittedRequestIsCalledBackByWhatHappensWhileItWaits(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(scene)
		why       string
	}{
		"a complaint about the client": {func(s scene) {
			end(s.out("other"), &connection.Failure{Class: connection.ByOperator, Message: "invalid_client"})
		}, "is checking whether"},
		"a store that fails": {func(s scene) { s.records.WriteFailed(syscall.ENOSPC) }, "cannot write"},
		"new credentials":    {func(s scene) { s.Reload(`client_auth = "body"`) }, "is checking whether"},
		"a shutdown":         {func(s scene) { s.Tasks.Stop() }, "shutting down"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := start(t)
				end(s.out("proof"), nil)
				req := s.Request("a", blame.Routine, limiter.Background)
				defer req.Close()
				s.Must(req.Admit())
				c.meanwhile(s)
				if err := req.Clear(); err == nil || !strings.Contains(err.Error(), c.why) {
					t.Errorf("got %v, want %q", err, c.why)
				}
			})
		})
	}
}

func TestRequestEndsAtItsTimeOutAndNotAtAShutdown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := start(t)
		req := s.out("a")
		defer req.Close()
		ctx, cancel := req.Context()
		defer cancel()
		began := time.Now()
		s.Tasks.Stop()
		<-ctx.Done()
		jobtest.Want(t, "time", time.Since(began), RequestTimeout)
	})
}
