package connection

import (
	"testing"
	"time"

	"keeper/internal/base/secret"
)

func TestCallerIsServedOrWaitsOrTheUserIsAsked(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	with := func(status Status, refresh secret.Value, left time.Duration) *Connection {
		return &Connection{Status: status, Grant: Grant{AccessToken: "access", RefreshToken: refresh, AccessExpiresAt: now.Add(left)}}
	}
	for name, c := range map[string]struct {
		connection *Connection
		demand     Demand
		first      Decision
		ifItFails  Decision
	}{
		"fresh":                {with(Active, "r", time.Hour), Demand{}, Serve, Serve},
		"another was rejected": {with(Active, "r", time.Hour), Demand{Rejected: "older"}, Serve, Serve},
		"nearly ended":         {with(Active, "r", time.Second), Demand{}, Refresh, Serve},
		"ended":                {with(Active, "r", 0), Demand{}, Refresh, Refresh},
		"rejected":             {with(Active, "r", time.Hour), Demand{Rejected: "access"}, Refresh, Refresh},
		"forced":               {with(Active, "r", time.Hour), Demand{Force: true}, Refresh, Refresh},
		"no refresh token":     {with(Active, "", time.Second), Demand{}, ServeLast, Serve},
		"dead":                 {with(NeedsReauth, "r", time.Hour), Demand{}, AskUser, AskUser},
		"dead and forced":      {with(NeedsReauth, "r", time.Hour), Demand{Force: true}, Refresh, AskUser},
		"pending and forced":   {&Connection{Status: Pending}, Demand{Force: true}, AskUser, AskUser},
	} {
		first, then := c.connection.Decide(c.demand, now), c.connection.DecideAfter(c.connection, c.demand, now)
		if first != c.first || then != c.ifItFails {
			t.Errorf("%s: got %v and then %v, want %v and %v", name, first, then, c.first, c.ifItFails)
		}
		renewed := with(Active, "r", time.Hour)
		renewed.Grant.AccessToken = "new"
		if got := renewed.DecideAfter(c.connection, c.demand, now); got != Serve {
			t.Errorf("%s: after a refresh that works, got %v", name, got)
		}
	}
}
