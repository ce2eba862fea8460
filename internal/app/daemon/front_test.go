//go:build unix

package daemon

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"testing"

	"keeper/internal/config"
	"keeper/internal/rules/access"
)

func TestNoRequestInheritsKeepersRightsFromItsListener(t *testing.T) {
	s := newSite(t, baseConfig)
	cfg, err := config.Load(s.path)
	check(t, err)
	check(t, os.Mkdir(s.state, 0o700))
	f := newFront(slog.New(slog.DiscardHandler))
	check(t, f.bind(access.AsKeeper(t.Context()), cfg))
	defer f.abandon()
	who := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, err := access.Caller(r.Context())
		fmt.Fprint(w, err)
	})
	f.answerWith(handlers{pages: who, api: who, socket: who})

	_, onSocket := s.call(http.MethodGet, "/", "")
	for _, answer := range []string{onSocket, fetch(t, f.pages.Addr().String(), "/"), fetch(t, f.api.Addr().String(), "/")} {
		wantText(t, answer, access.ErrNoCaller.Error())
	}
}
