package web

import (
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/app/web/dashboard"
	"keeper/internal/testing/webtest"
)

func TestADashboardSessionDoesNotOpenTheAPI(t *testing.T) {
	webtest.Run(t, sandbox.OAuth2, func(w *webtest.World) {
		w.Private = Private(w.Engine, w.Logger, webtest.Key)
		w.Expect(w.Open(webtest.PrivateURL+"/healthz"), 200, `"ok"`)
		w.Expect(w.Open(webtest.PrivateURL), 401, "Sign in")

		w.Expect(w.Open(webtest.PrivateURL+dashboard.SignInPath(webtest.Key, time.Now())), 200, "Overview")
		for path, withKey := range map[string]int{"/v1/status": 200, "/metrics": 200, "/v1": 404, "/v1/export": 404} {
			w.Expect(w.Open(webtest.PrivateURL+path), 401, api.Unauthorized)
			w.Expect(w.Send("GET", webtest.PrivateURL+path, nil, "Authorization", "Bearer "+webtest.Key.Reveal()), withKey)
		}
	})
}
