package apiserver

import (
	"net/http"

	"keeper/internal/app/api"
	"keeper/internal/rules/drift"
)

// verify answers 200 whenever the provider was asked: its refusal is a result too.
func (s *server) verify(w http.ResponseWriter, r request) error {
	if _, err := readBody[struct{}](w, r, maxBody); err != nil {
		return err
	}
	v, err := s.engine.Verify(r.Context(), r.id())
	if err != nil {
		return s.offerLink(r, err)
	}
	reply := api.Verification{
		ID: r.id(), Provider: v.Provider.Name(), Preset: v.Provider.Preset(),
		Refreshed: v.Failure == "", Error: v.Failure, Matches: v.Failure == "",
	}
	for _, f := range v.Findings {
		reply.Checks = append(reply.Checks, api.Check{
			Topic: string(f.Topic), Found: f.Found, Expected: f.Expected, Result: string(f.Result), Note: f.Note,
		})
		reply.Config = append(reply.Config, f.Mend...)
		reply.Matches = reply.Matches && f.Result != drift.Differs
	}
	for _, field := range v.Unread {
		reply.Unread = append(reply.Unread, api.UnreadField{Name: field.Name, Kind: field.Kind})
	}
	return writeReply(w, http.StatusOK, reply)
}

func describeDrift(findings []drift.Finding) (described []api.Drift) {
	for _, f := range findings {
		described = append(described, api.Drift{Topic: string(f.Topic), Detail: f.Note, Config: f.Mend})
	}
	return described
}
