package probe

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"keeper/jobs"
)

func TestEachListenerSaysNoMoreThanItsAudienceMayKnow(t *testing.T) {
	const ok, failing = `200 {"status":"ok","problems":[]}`, `503 {"status":"failing","problems":[]}`
	const notFound = "404 404 page not found\n"
	down := jobs.Health{Problems: []string{"the store cannot be written: db.internal refused"}}
	stuck := jobs.Health{Problems: []string{"the sweep of provider bank has been stalled"}, Stuck: true}
	for _, c := range []struct {
		health                        jobs.Health
		method, path, private, public string
	}{
		{jobs.Health{}, "GET", "/healthz", ok, ok},
		{jobs.Health{}, "GET", "/livez?probe=1", ok, ok},
		{down, "GET", "/healthz", `503 {"status":"failing","problems":["the store cannot be written"]}`, failing},
		{down, "GET", "/livez", ok, ok},
		{stuck, "GET", "/livez", `503 {"status":"failing","problems":["the sweep of provider bank has been stalled"]}`, failing},
		{stuck, "GET", "/live/livez", notFound, failing},
		{stuck, "POST", "/livez", notFound, notFound},
		{stuck, "GET", "/r/livez", notFound, notFound},
	} {
		health := func() jobs.Health { return c.health }
		ask := func(h http.Handler) string {
			w := httptest.NewRecorder()
			h.ServeHTTP(w, httptest.NewRequest(c.method, c.path, nil))
			return fmt.Sprint(w.Code, " ", w.Body)
		}
		private, public := ask(Private(health, http.NotFoundHandler())), ask(Public(health, "/live", http.NotFoundHandler()))
		if private != c.private || public != c.public {
			t.Errorf("%+v:\nprivate: %s\npublic: %s", c, private, public)
		}
	}
}
