package apiserver

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
)

// The rest of this file is the Go in docs/api.md.

// Keeper is a client of keeper's API.
type Keeper struct{ URL, Key string }

// KeeperError has a ReauthorizeURL when only the user can mend the connection.
type KeeperError struct {
	Code           string `json:"code"`
	Detail         string `json:"detail"`
	ReauthorizeURL string `json:"reauthorize_url"`
}

func (e *KeeperError) Error() string { return "keeper: " + e.Detail }

// Get fetches an address at the provider as the connection id.
func (k Keeper) Get(ctx context.Context, id, address string) (*http.Response, error) {
	token, err := k.ask(ctx, http.MethodGet, id, "/token", nil)
	if err != nil {
		return nil, err
	}
	resp, err := sendWithBearer(ctx, http.MethodGet, address, token, nil)
	if err != nil || resp.StatusCode != http.StatusUnauthorized {
		return resp, err
	}
	resp.Body.Close()
	report, _ := json.Marshal(map[string]string{"rejected_access_token": token})
	if token, err = k.ask(ctx, http.MethodPost, id, "/refresh", report); err != nil {
		return nil, err
	}
	return sendWithBearer(ctx, http.MethodGet, address, token, nil)
}

func (k Keeper) ask(ctx context.Context, method, id, route string, body []byte) (string, error) {
	resp, err := sendWithBearer(ctx, method, k.URL+"/v1/connections/"+url.PathEscape(id)+route, k.Key, body)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	var answer struct {
		AccessToken string `json:"access_token"`
		KeeperError
	}
	if err := json.NewDecoder(resp.Body).Decode(&answer); err != nil {
		return "", err
	}
	if resp.StatusCode != http.StatusOK {
		return "", &answer.KeeperError
	}
	return answer.AccessToken, nil
}

func sendWithBearer(ctx context.Context, method, address, bearer string, body []byte) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+bearer)
	return http.DefaultClient.Do(req)
}
