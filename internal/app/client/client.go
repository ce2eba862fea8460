// Package client owns how a command reaches keeper: through the socket of the daemon if one runs, and otherwise
// through an engine in its own process. Both answer the same API, so a command does the same either way.
//
// Start at Reach. The errors are worded for the command line, and many have a hint.
package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"

	"keeper/internal/app/api"
	"keeper/internal/base/hint"
)

// A Client calls the API for one command, and so has that command's context.
type Client struct {
	Daemon bool   // a daemon answers
	Absent string // if there is no store, the path where it would be

	ctx  context.Context
	http *http.Client
}

const (
	// replyPatience outlasts a wait for a lease and then for a provider.
	replyPatience = 3 * time.Minute
	// idleConns is more than the requests that an import has under way.
	idleConns = 8

	restartAdvice = "if keeper was upgraded, restart the daemon"
)

var (
	// ErrInterrupted is the error of a call that a signal cut short.
	ErrInterrupted = errors.New("interrupted")
	// ErrNotText is the error for a value that JSON cannot carry.
	ErrNotText = errors.New("a value is not UTF-8 text; check the encoding of the terminal or the script")
)

func newClient(ctx context.Context, dial func(context.Context) (net.Conn, error)) *Client {
	return &Client{ctx: ctx, http: &http.Client{Transport: &http.Transport{
		DialContext:           func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		ResponseHeaderTimeout: replyPatience,
		MaxIdleConnsPerHost:   idleConns,
		DisableCompression:    true,
	}}}
}

// Close hangs up on a daemon that FindDaemon or DialDaemon found.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// steady returns a client that an interrupt does not stop, for tidying up after one.
func (c *Client) steady() *Client {
	steady := *c
	steady.ctx = context.WithoutCancel(c.ctx)
	return &steady
}

// pathSegment escapes text so that no router takes it for a step up or down.
func pathSegment(text string) string {
	switch text {
	case ".":
		return "%2E"
	case "..":
		return "%2E%2E"
	}
	return url.PathEscape(text)
}

// encoded is a body that is JSON already.
type encoded []byte

func encode(body any) (encoded, error) {
	if data, already := body.(encoded); already || body == nil {
		return data, nil
	}
	data, err := json.Marshal(body)
	if err != nil {
		return nil, ErrNotText
	}
	return data, nil
}

func (c *Client) newRequest(method, path string, body encoded) (*http.Request, error) {
	return http.NewRequestWithContext(c.ctx, method, "http://keeper"+path, bytes.NewReader(body))
}

// send returns a successful answer, for the caller to close. Any other is an *api.Problem.
func (c *Client) send(method, path string, body any) (*http.Response, error) {
	data, err := encode(body)
	if err != nil {
		return nil, err
	}
	req, err := c.newRequest(method, path, data)
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, c.brokeOff(err)
	}
	if resp.StatusCode < http.StatusMultipleChoices {
		return resp, nil
	}
	defer func() { _ = resp.Body.Close() }()
	problem := new(api.Problem)
	if json.UnmarshalRead(resp.Body, problem) != nil || problem.Code == api.UnknownRoute {
		return nil, errStrangeAnswer(resp)
	}
	return nil, problem
}

func errStrangeAnswer(resp *http.Response) error {
	return hint.With(fmt.Errorf("the daemon answered %s", resp.Status), restartAdvice)
}

func (c *Client) brokeOff(err error) error {
	if c.ctx.Err() != nil {
		return ErrInterrupted
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return hint.With(fmt.Errorf("keeper did not answer: %w", err), "the command may have taken effect; look with `keeper status`")
}

// call sends a request and decodes the answer.
func call[T any](c *Client, method, path string, body any) (reply T, err error) {
	resp, err := c.send(method, path, body)
	if err != nil {
		return reply, err
	}
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		return reply, c.brokeOff(err)
	}
	if json.Unmarshal(data, &reply) != nil {
		return reply, hint.With(errors.New("the daemon's answer is unreadable"), restartAdvice)
	}
	return reply, nil
}

func get[T any](c *Client, path string) (T, error) { return call[T](c, http.MethodGet, path, nil) }

func post[T any](c *Client, path string, body any) (T, error) {
	return call[T](c, http.MethodPost, path, body)
}

// order sends a request whose answer has only headers.
func (c *Client) order(method, path string) (http.Header, error) {
	resp, err := c.send(method, path, nil)
	if err != nil {
		return nil, err
	}
	return resp.Header, resp.Body.Close()
}
