package jobs

import (
	"context"
	"errors"
	"io"
	"path"
	"testing"

	"keeper/internal/app/sandbox"
	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
	"keeper/store"
)

func TestContextThatNamesNoCallerGetsNothing(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		sim := w.one(sandbox.OAuth2, sandbox.Options{})
		link := path.Base(w.linkOf("a"))
		_, err := w.Access(w.ctx, "a", connection.Demand{}) // so that it is cached
		w.must(err)

		ctx := context.Background()
		fields := connection.Fields{Email: "other@example.com"}
		for name, err := range map[string]error{
			"Access":   errorOf(w.Access(ctx, "a", connection.Demand{})),
			"Token":    errorOf(w.Token(ctx, "a", connection.Demand{Force: true})),
			"Get":      errorOf(w.Get(ctx, "a")),
			"List":     errorOf(w.List(ctx, store.Filter{})),
			"Import":   errorOf(w.Import(ctx, []Row{{ID: "a", Fields: fields}}, false, false)),
			"Link":     errorOf(w.Link(ctx, "a", true, "")),
			"OpenLink": errorOf(w.OpenLink(ctx, link)),
			"Remove":   errorOf(w.Remove(ctx, "a")),
			"Verify":   errorOf(w.Verify(ctx, "a")),
			"Overview": errorOf(w.Overview(ctx)),
			"Bounce":   errorOf(w.Bounce(ctx, address("a"), "")),
			"Resume":   w.Resume(ctx, "oauth2"),
			"Backup":   w.Backup(ctx, io.Discard),
		} {
			if !errors.Is(err, access.ErrNoCaller) {
				t.Errorf("%s gives %v", name, err)
			}
		}
		equal(w, "requests", sim.Books().TokenRequests, 0)
		equal(w, "address", w.get("a").Email, address("a"))
	})
}

func errorOf[T any](_ T, err error) error { return err }
