package jobs

import (
	"testing"

	"keeper/internal/app/sandbox"
)

func TestTheConnectionThatMailSignsInWithIsNotRemoved(t *testing.T) {
	t.Parallel()
	simulate(t, func(w *world) {
		w.one(sandbox.OAuth2, sandbox.Options{})
		w.mail = "oauth_connection = 'a'"
		w.Reload(w.config())
		for _, revoke := range []bool{true, false} {
			_, err := w.editor.Remove(w.ctx, "a", revoke)
			if err == nil {
				t.Fatal("it was removed")
			}
			w.wantText(err.Error(), "mail.oauth_connection", "reload")
		}
		w.must(w.refreshNow("a"))

		w.mail = ""
		w.Reload(w.config())
		_, err := w.editor.Remove(w.ctx, "a", true)
		w.must(err)
	})
}
