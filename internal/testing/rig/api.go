//go:build unix

package rig

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
)

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}

// Do calls the API with the key. An error means that no answer came.
func (n *Node) Do(ctx context.Context, method, path string, body []byte) (status int, reply []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, method, "http://"+n.APIListen+path, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Authorization", "Bearer "+APIKey)
	req.Header.Set("Content-Type", "application/json")
	resp, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	reply, err = io.ReadAll(resp.Body)
	return resp.StatusCode, reply, err
}

// Call calls the API and decodes the answer. A refusal is an *api.Problem. body may be nil.
func Call[Reply any](n *Node, method, path string, body any) (reply Reply, err error) {
	var encoded []byte
	if body != nil {
		if encoded, err = json.Marshal(body); err != nil {
			return reply, err
		}
	}
	status, answer, err := n.Do(context.Background(), method, path, encoded)
	switch {
	case err != nil || status == http.StatusNoContent:
		return reply, err
	case status >= http.StatusBadRequest:
		problem := new(api.Problem)
		if err := json.Unmarshal(answer, problem); err != nil {
			return reply, fmt.Errorf("%s %s: status %d: %s", method, path, status, answer)
		}
		return reply, problem
	}
	err = json.Unmarshal(answer, &reply)
	return reply, err
}

// Path is the route of one connection.
func Path(id string) string { return "/v1/connections/" + url.PathEscape(id) }

// Connection is GET /v1/connections/{id}.
func (n *Node) Connection(id string) (api.Connection, error) {
	return Call[api.Connection](n, http.MethodGet, Path(id), nil)
}

// Token is GET /v1/connections/{id}/token.
func (n *Node) Token(id string) (api.Token, error) {
	return Call[api.Token](n, http.MethodGet, Path(id)+"/token", nil)
}

// Refresh is POST /v1/connections/{id}/refresh.
func (n *Node) Refresh(id string) (api.Token, error) {
	return Call[api.Token](n, http.MethodPost, Path(id)+"/refresh", nil)
}

// Status is GET /v1/status.
func (n *Node) Status() (api.Status, error) {
	return Call[api.Status](n, http.MethodGet, "/v1/status", nil)
}

// Address is the mail address that Seeded gives a connection.
func Address(id string) string { return id + "@example.com" }

// Seeded gives the account id a grant at sim, and returns it as a row to import under the same id.
func Seeded(sim *sandbox.Provider, provider, id string) api.Fields {
	t := sim.Seed(id)
	return api.Fields{
		ID: id, Provider: provider, Email: Address(id), Scopes: t.Scopes, RefreshToken: t.RefreshToken, AccessToken: t.AccessToken,
		AccessExpiresAt: api.At(t.AccessExpiresAt), RefreshExpiresAt: api.At(t.RefreshExpiresAt), AuthorizedAt: api.At(t.AuthorizedAt),
	}
}

// Seed imports a seeded grant for each id.
func (n *Node) Seed(sim *sandbox.Provider, provider string, ids ...string) error {
	for ; len(ids) > 0; ids = ids[min(500, len(ids)):] {
		var batch api.ImportRequest
		for _, id := range ids[:min(500, len(ids))] {
			batch.Connections = append(batch.Connections, Seeded(sim, provider, id))
		}
		if _, err := Call[api.ImportReply](n, http.MethodPost, "/v1/import", &batch); err != nil {
			return err
		}
	}
	return nil
}
