package apiserver

import (
	"net/http"

	"keeper/internal/api"
)

// bounce succeeds for an address that no connection has: a mail service reports the application's other mail too.
func (s *server) bounce(w http.ResponseWriter, r request) error {
	body, err := readBody[api.Bounce](w, r, maxBody)
	if err != nil {
		return err
	}
	ids, err := s.engine.Bounce(r.Context(), body.Email, body.Reason)
	if err != nil {
		return err
	}
	return writeReply(w, http.StatusOK, api.Bounced{Email: body.Email, Connections: ids})
}

func (s *server) retryMail(w http.ResponseWriter, r request) error {
	if _, err := readBody[struct{}](w, r, maxBody); err != nil {
		return err
	}
	queued, dropped, err := s.engine.RetryMail(r.Context())
	if err != nil {
		return err
	}
	return writeReply(w, http.StatusOK, api.Retried{Queued: queued, Dropped: dropped})
}
