package apiserver

import (
	"net/http"

	"keeper/internal/app/api"
)

func (s *server) sections(w http.ResponseWriter, r request) error {
	o, err := s.engine.Overview(r.Context())
	if err != nil {
		return err
	}
	var all []api.Stored
	for _, p := range o.Providers {
		clients, err := s.engine.Clients(r.Context(), p.Name)
		if err != nil {
			return err
		}
		all = append(all, api.Stored{Name: p.Name, Connections: api.Counts(p.Counts).Total(), Clients: clients})
	}
	return writeReply(w, http.StatusOK, all)
}

func (s *server) move(w http.ResponseWriter, r request) error {
	body, err := readBody[api.MoveRequest](w, r, maxBody)
	if err != nil {
		return err
	}
	var moved api.Moved
	if p := s.engine.Config().Providers[body.To]; p != nil {
		moved.RedirectURI = p.RedirectURL()
	}
	if moved.Connections, moved.Left, err = s.engine.Move(r.Context(), r.PathValue("name"), body.To, body.Force); err != nil {
		return err
	}
	return writeReply(w, http.StatusOK, moved)
}
