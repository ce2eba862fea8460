package limiter

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
)

func TestWaitersEnterByUrgencyWhichCanRiseWhileTheyWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewLock()
		if err := s.Enter(t.Context(), At(Background)); err != nil {
			t.Fatal(err)
		}
		var order []string
		raised := At(Background)
		leaving, leave := context.WithCancel(t.Context())
		wait := func(ctx context.Context, name string, u *Urgency) {
			go func() {
				if s.Enter(ctx, u) == nil {
					order = append(order, name)
					s.Leave()
				}
			}()
			synctest.Wait()
		}
		wait(t.Context(), "sweep", At(Background))
		wait(t.Context(), "joined", raised)
		wait(leaving, "gone", At(Settling))
		wait(t.Context(), "sign-in", At(SigningIn))
		raised.Raise(Awaited)
		raised.Raise(Background)
		leave()
		synctest.Wait()
		s.Leave()
		synctest.Wait()
		if want := []string{"sign-in", "joined", "sweep"}; !slices.Equal(order, want) {
			t.Errorf("got %v, want %v", order, want)
		}
	})
}

func TestBackgroundGetsItsShareButNeverBeforeALostAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewLock()
		if err := s.Enter(t.Context(), At(Background)); err != nil {
			t.Fatal(err)
		}
		var order []byte
		for _, p := range slices.Concat(slices.Repeat([]Priority{Awaited}, 20), slices.Repeat([]Priority{Settling, Background}, 10)) {
			go func() {
				if s.Enter(t.Context(), At(p)) == nil {
					order = append(order, "sPab"[p])
					s.Leave()
				}
			}()
		}
		synctest.Wait()
		s.Leave()
		synctest.Wait()
		if want := "ssssssssss" + "baaaaaaaaa" + "baaaaaaaaa" + "baa" + "bbbbbbb"; string(order) != want {
			t.Errorf("got %s, want %s", order, want)
		}
	})
}
