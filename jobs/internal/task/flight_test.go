package task

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"keeper/jobs/internal/problem"
	"keeper/jobs/internal/signal"
)

func newGroup(t *testing.T) *Group {
	g := NewGroup(slog.New(slog.DiscardHandler))
	t.Cleanup(g.Close)
	return g
}

func TestCallersShareOneFlightWhichOutlivesThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		flights := newGroup(t).NewFlights()
		runs, result := 0, errors.New("the result")
		slow := func() error {
			runs++
			time.Sleep(time.Minute)
			return result
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := flights.Alone(ctx, "a", slow); !errors.Is(err, problem.ErrSlow) {
			t.Errorf("a caller who leaves gets %v", err)
		}
		joined, started := flights.Start("a", nil, slow)
		flights.IfIdle("a", func() { t.Error("it ran beside the flight") })
		if _, other := flights.Start("b", nil, func() error { return nil }); started || !other {
			t.Errorf("started: %v for the same key, %v for another", started, other)
		}
		<-joined.Done
		if runs != 1 || !errors.Is(joined.Err, result) || flights.Any() {
			t.Errorf("%d runs ended in %v", runs, joined.Err)
		}
	})
}

func TestAloneWaitsItsTurnAndTakesNoOthersResult(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		flights := newGroup(t).NewFlights()
		began := time.Now()
		flights.Start("a", nil, func() error {
			time.Sleep(time.Minute)
			return errors.New("another's")
		})
		if err := flights.Alone(t.Context(), "a", func() error { return nil }); err != nil || time.Since(began) != time.Minute {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}

func TestPanicEndsItsTaskAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(t)
		g.Go(func() { panic("in a task") })
		flights := g.NewFlights()
		if err := flights.Alone(t.Context(), "a", func() error { panic("in a flight") }); !errors.Is(err, problem.ErrInternal) {
			t.Errorf("got %v", err)
		}
		if err := flights.Alone(t.Context(), "a", func() error { return nil }); err != nil {
			t.Errorf("the next flight gets %v", err)
		}
		g.Close()
		if err := flights.Alone(t.Context(), "a", func() error { return nil }); !errors.Is(err, problem.ErrStopping) {
			t.Errorf("after Close, a flight gets %v", err)
		}
	})
}

func TestWaitCoversWhatSignalsStartAndEqualOnesAreRoutedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(t)
		g.AnswerKicks()
		var heard []signal.Signal
		done := false
		w := g.NewWorker("job", func() (time.Time, error) {
			time.Sleep(time.Minute)
			done = true
			return time.Time{}, nil
		})
		for _, provider := range []string{"a", "b", "a"} {
			g.Post(signal.Attend{Provider: provider})
		}
		go func() {
			time.Sleep(time.Minute)
			for s := range g.Signals() {
				heard = append(heard, s)
				w.Kick()
			}
		}()
		g.Wait()
		if want := []signal.Signal{signal.Attend{Provider: "a"}, signal.Attend{Provider: "b"}}; !done || !slices.Equal(heard, want) {
			t.Errorf("heard %v, and the job is done: %v", heard, done)
		}
	})
}
