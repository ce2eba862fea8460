package daemon

import (
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"keeper/internal/app/api"
	"keeper/internal/config"
)

// routes adds to the control socket's API the two routes that only a running daemon can answer.
func (r *reloader) routes(rest http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", rest)
	mux.HandleFunc("GET /v1/config", r.serveLoaded)
	mux.HandleFunc("POST /v1/reload", r.serveReload)
	return mux
}

func (r *reloader) serveLoaded(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, "application/json", r.loaded.Load())
}

// serveReload is the daemon's side of `keeper reload`.
func (r *reloader) serveReload(w http.ResponseWriter, req *http.Request) {
	var keys config.KeyCredentials
	var body api.Reload
	if json.UnmarshalRead(req.Body, &body) == nil { // the body is optional
		keys = handedIn(body)
	}
	if err := r.reload(keys); err != nil {
		replyProblem(w, http.StatusUnprocessableEntity, api.Problem{Code: api.Invalid, Detail: err.Error()})
		return
	}
	r.serveLoaded(w, req)
}

func replyProblem(w http.ResponseWriter, status int, problem api.Problem) {
	problem.Status = status
	problem.Title = http.StatusText(status)
	reply(w, status, "application/problem+json", problem)
}

func reply(w http.ResponseWriter, status int, contentType string, body any) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, body, jsontext.AllowInvalidUTF8(true)) // it fails only if the command has left
}
