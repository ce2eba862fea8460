package apiserver

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"keeper/internal/api"
	"keeper/internal/connection"
	"keeper/internal/secret"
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
	c, err := s.engine.Token(r.Context(), r.id(), demand)
	if err != nil {
		return err
	}
	g := &c.Grant
	token := api.Token{AccessToken: g.AccessToken.Reveal(), TokenType: cmp.Or(g.TokenType, "Bearer"), ExpiresAt: api.At(g.AccessExpiresAt), Extra: g.Extra}
	if !g.AccessExpiresAt.IsZero() {
		token.ExpiresIn = new(max(0, int64(time.Until(g.AccessExpiresAt)/time.Second)))
	}
	return writeReply(w, http.StatusOK, &token)
}
