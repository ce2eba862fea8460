package apiserver

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/base/secret"
	"keeper/internal/rules/access"
	"keeper/internal/rules/connection"
	"keeper/jobs"
)

// token is the hot path: applications call it before each request of their own.
func (s *server) token(w http.ResponseWriter, r request) error {
	var demand connection.Demand
	if r.query.Has("min_ttl") {
		ttl, err := api.ParseTTL(r.query.Get("min_ttl"))
		if err != nil {
			return badQuery("min_ttl %v", err)
		}
		demand.MinTTL = &ttl
	}
	return s.serveToken(w, r, demand)
}

func (s *server) refresh(w http.ResponseWriter, r request) error {
	body, err := readBody[api.RefreshRequest](w, r, maxBody)
	if err != nil {
		return err
	}
	if body.RejectedAccessToken == nil {
		return s.serveToken(w, r, connection.Demand{Force: true})
	}
	rejected := strings.TrimSpace(*body.RejectedAccessToken)
	if rejected == "" {
		return badBody("rejected_access_token is empty; give the token, or leave the field out to refresh in any case")
	}
	return s.serveToken(w, r, connection.Demand{Rejected: secret.Value(rejected)})
}

func (s *server) serveToken(w http.ResponseWriter, r request, demand connection.Demand) error {
	a, err := s.engine.Access(r.Context(), r.id(), demand)
	if err != nil {
		return s.offerLink(r, err)
	}
	s.audit.Token(r.Request, r.key, a)
	token := api.Token{
		AccessToken: a.Token.Reveal(),
		TokenType:   cmp.Or(a.TokenType, "Bearer"),
		ExpiresAt:   api.At(a.ExpiresAt),
		Extra:       a.Extra,
	}
	if !a.ExpiresAt.IsZero() {
		token.ExpiresIn = new(max(0, int64(time.Until(a.ExpiresAt)/time.Second)))
	}
	writeToken(w, &token)
	return nil
}

// offerLink adds the link to the news that a connection needs its user, for a key that could ask for one:
// whoever has a link can put a grant of their own in the connection.
func (s *server) offerLink(r request, err error) error {
	reauth, ok := errors.AsType[*jobs.ReauthError](err)
	if !ok || r.key.Permit(access.Write, r.target()) != nil {
		return err
	}
	s.audit.Link(r.Request, r.key, reauth.Connection)
	p := problemOf(err)
	p.ReauthorizeURL = reauth.Link.URL
	return p
}
