package apiserver

import (
	"errors"
	"log/slog"
	"net/http"

	"keeper/internal/app/api"
	"keeper/internal/rules/access"
	"keeper/store"
)

// anyone is the action of a route that takes no key.
const anyone access.Action = "anyone"

// nobody is the caller of such a route.
var nobody = &access.Key{}

// admit returns the caller's key, or answers that there is none.
func (s *server) admit(w http.ResponseWriter, r *http.Request, action access.Action) *access.Key {
	if action == anyone {
		return nobody
	}
	key := s.identify(r)
	if key == nil {
		w.Header().Set("WWW-Authenticate", `Bearer realm="keeper"`)
		writeProblem(w, newProblem(http.StatusUnauthorized, api.Unauthorized,
			"the API key is missing or wrong; send it as `Authorization: Bearer KEY`"))
	}
	return key
}

// guard serves a route to the keys that allow its action, and logs what they change. The request's context
// carries the key to the store, which keeps each read and commit within its limits.
func (s *server) guard(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		key := s.admit(w, r, rt.action)
		if key == nil {
			return
		}
		req := request{Request: r, key: key, ctx: access.NewContext(r.Context(), key)}
		if rt.method != http.MethodGet {
			req.change = new(change)
		}
		var err error
		if rt.action != anyone {
			err = key.Permit(rt.action, req.target())
		}
		if err == nil {
			req.query, err = rt.readQuery(r.URL.RawQuery)
		}
		if err == nil {
			err = rt.serve(w, req)
		}
		if req.change != nil {
			s.logChange(req, err)
		}
		if err != nil {
			s.fail(w, r, s.explainLimits(req, err))
		}
	}
}

// A change is what a request other than a GET adds to its line in the log. The path's id or name is there anyway.
type change struct {
	dryRun bool
	ids    []string // the connections, if the path names none
}

// logChange passes over a request that was turned down. One that broke off may have been carried out.
func (s *server) logChange(r request, err error) {
	if p := problemOf(err); r.change.dryRun || p != nil && p.Status < http.StatusInternalServerError {
		return
	}
	switch t := r.target(); {
	case len(r.change.ids) > 0:
		s.audit.ChangedMany(r.Request, r.key, err, r.change.ids)
	case t.ID != "":
		s.audit.Changed(r.Request, r.key, err, slog.String("connection", t.ID))
	case t.Provider != "":
		s.audit.Changed(r.Request, r.key, err, slog.String("provider", t.Provider))
	default:
		s.audit.Changed(r.Request, r.key, err)
	}
}

// explainLimits logs a denial. To a limited key it says the same of a connection that is
// absent as of one that is outside its limits.
func (s *server) explainLimits(r request, err error) error {
	if _, denied := errors.AsType[*access.Denial](err); denied {
		s.audit.Denied(r.Request, r.key, err)
	}
	if r.key.Limited() && errors.Is(err, store.ErrNotFound) {
		return newProblem(http.StatusNotFound, api.NotFound, "%v; API key %q is limited to %s", store.ErrNotFound, r.key.Name, r.key.Limits)
	}
	return err
}
