package apiserver

import (
	"net/http"
	"slices"

	"keeper/internal/app/api"
	"keeper/internal/rules/connection"
	"keeper/jobs"
)

// bounce succeeds for an address that no connection has: a mail service reports the application's other mail too.
func (s *server) bounce(w http.ResponseWriter, r request) error {
	body, err := readBody[api.Bounce](w, r, maxBody)
	if err != nil {
		return err
	}
	ids, err := s.engine.Bounce(r.Context(), body.Email, body.Reason)
	r.change.ids = ids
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

func (s *server) invite(w http.ResponseWriter, r request) error {
	body, err := readBody[api.InviteRequest](w, r, maxBody)
	switch {
	case err != nil:
		return err
	case body.Provider == "":
		return badBody("provider is missing; name the one whose users are to be invited")
	case body.Status != "" && !slices.Contains(connection.Statuses, body.Status):
		return badBody("status must be one of %v", connection.Statuses)
	}
	if err := r.key.PermitProvider(body.Provider); err != nil {
		return err
	}
	r.change.dryRun = body.DryRun
	audience := jobs.Audience{Provider: body.Provider, Status: body.Status, MissingScopes: body.MissingScopes, After: body.After}
	invitees, next, err := s.engine.Invite(r.Context(), audience, body.DryRun)
	if err != nil {
		return err
	}
	reply := api.Invitations{Next: next}
	for _, one := range invitees {
		list := &reply.Invited
		if one.Skipped != "" {
			list = &reply.Skipped
		} else {
			r.change.ids = append(r.change.ids, one.ID)
		}
		*list = append(*list, api.Invitee{ID: one.ID, Email: one.Email, Why: one.Skipped})
	}
	return writeReply(w, http.StatusOK, reply)
}
