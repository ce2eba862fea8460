// Package web wires the private listener. The packages below it read requests and word answers,
// each for its own audience and behind its own guard; package jobs does the work.
package web

import (
	"log/slog"
	"net/http"

	"keeper/internal/app/web/apiserver"
	"keeper/internal/app/web/dashboard"
	"keeper/internal/base/secret"
	"keeper/jobs"
)

// Private is the handler of the private listener: the API on its paths, and the dashboard on the rest.
func Private(e *jobs.Engine, log *slog.Logger, key secret.Value) http.Handler {
	api := apiserver.New(e, log, key)
	board := dashboard.New(e, log, key)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if apiserver.Owns(r.URL.Path) {
			api.ServeHTTP(w, r)
		} else {
			board.ServeHTTP(w, r)
		}
	})
}
