package daemon

import (
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"keeper/internal/app/api"
)

// routes adds to the control socket's API the two routes that only a running daemon can answer.
func (r *reloader) routes(rest http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", rest)
	mux.HandleFunc("GET /v1/config", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, "application/json", r.loaded.Load())
	})
	mux.HandleFunc("POST /v1/reload", func(w http.ResponseWriter, req *http.Request) {
		var keys handed
		if body := new(api.Reload); json.UnmarshalRead(req.Body, body) == nil {
			keys = handedIn(*body)
		}
		if err := r.reloadWith(keys); err != nil {
			const status = http.StatusUnprocessableEntity
			reply(w, status, "application/problem+json", api.Problem{Title: http.StatusText(status), Status: status, Code: api.Invalid, Detail: err.Error()})
			return
		}
		reply(w, http.StatusOK, "application/json", r.loaded.Load())
	})
	return mux
}

func reply(w http.ResponseWriter, status int, contentType string, body any) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, body, jsontext.AllowInvalidUTF8(true)) // it fails only if the command has left
}
