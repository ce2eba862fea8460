// Package probe owns the answers of /healthz and /livez, which need no key.
package probe

import (
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"

	"keeper/internal/app/api"
	"keeper/jobs"
)

// The two paths.
const (
	Healthz = "/healthz" // can this process do its job?
	Livez   = "/livez"   // should it be left running?
)

// Is reports whether a path is a probe's.
func Is(path string) bool { return path == Healthz || path == Livez }

// Answer is the reply on the private listener. It leaves out each problem's cause, which may name a path or a host.
func Answer(path string, h jobs.Health) (status int, reply api.Health) {
	if len(h.Problems) == 0 || path == Livez && !h.Stuck {
		return http.StatusOK, api.Health{Status: "ok"}
	}
	return http.StatusServiceUnavailable, api.Health{Status: "failing", Problems: h.Headlines()}
}

// Private answers the probes as the API does, and passes other requests on.
func Private(health func() jobs.Health, rest http.Handler) http.Handler {
	return serve("", rest, func(path string) (int, api.Health) { return Answer(path, health()) })
}

// Public answers the probes with no problems listed, since those name providers, and passes other
// requests on. The probes are also under prefix, the path of public_url.
func Public(health func() jobs.Health, prefix string, rest http.Handler) http.Handler {
	return serve(prefix, rest, func(path string) (int, api.Health) {
		status, reply := Answer(path, health())
		return status, api.Health{Status: reply.Status}
	})
}

func serve(prefix string, rest http.Handler, answer func(path string) (int, api.Health)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		path := r.URL.Path
		if !Is(path) {
			path = strings.TrimPrefix(path, prefix)
		}
		if !Is(path) || r.Method != http.MethodGet && r.Method != http.MethodHead {
			rest.ServeHTTP(w, r)
			return
		}
		status, reply := answer(path)
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(status)
		_ = json.MarshalWrite(w, reply) // it fails only if the caller has left
	})
}
