package main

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
)

// A client calls the API, of the daemon or of an engine in this process, for one command.
type client struct {
	ctx    context.Context
	http   *http.Client
	daemon bool   // a daemon answers
	absent string // if there is no store, the path where it would be
	drift  *drift // nil unless a daemon has said what it loaded
}

// replyPatience outlasts a wait for a lease and then for a provider.
const replyPatience = 3 * time.Minute

func newClient(ctx context.Context, dial func(context.Context) (net.Conn, error)) *client {
	return &client{ctx: ctx, http: &http.Client{Transport: &http.Transport{
		DialContext:           func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		ResponseHeaderTimeout: replyPatience,
		MaxIdleConnsPerHost:   batchesInFlight + 1,
		DisableCompression:    true,
	}}}
}

func connectionPath(id string) string { return "/v1/connections/" + pathSegment(id) }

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

// encodedJSON is a body that is sent as it is.
type encodedJSON []byte

var errNotText = errors.New("a value is not UTF-8 text; check the encoding of the terminal or the script")

// send returns a successful answer, for the caller to close. Any other is an *api.Problem.
func (c *client) send(method, path string, body any) (*http.Response, error) {
	data, encoded := body.(encodedJSON)
	if body != nil && !encoded {
		var err error
		if data, err = json.Marshal(body); err != nil {
			return nil, errNotText
		}
	}
	req, err := http.NewRequestWithContext(c.ctx, method, "http://keeper"+path, bytes.NewReader(data))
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
		return nil, withHint(fmt.Errorf("the daemon answered %s", resp.Status), "if keeper was upgraded, restart the daemon")
	}
	return nil, problem
}

var errInterrupted = errors.New("interrupted")

func (c *client) brokeOff(err error) error {
	if c.ctx.Err() != nil {
		return errInterrupted
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return withHint(fmt.Errorf("keeper did not answer: %w", err), "the command may have taken effect; look with `keeper status`")
}

// call sends a request and decodes the answer.
func call[T any](c *client, method, path string, body any) (reply T, err error) {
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
		return reply, withHint(errors.New("the daemon's answer is unreadable"), "if keeper was upgraded, restart the daemon")
	}
	return reply, nil
}

func get[T any](c *client, path string) (T, error) { return call[T](c, http.MethodGet, path, nil) }

// order sends a request whose answer has only headers.
func (c *client) order(method, path string) (http.Header, error) {
	resp, err := c.send(method, path, nil)
	if err != nil {
		return nil, err
	}
	return resp.Header, resp.Body.Close()
}

// eachPage walks a list to its end, or until visit returns false.
func eachPage[T any](c *client, path string, query url.Values, visit func(api.Page[T]) (bool, error)) error {
	for {
		page, err := get[api.Page[T]](c, path+"?"+query.Encode())
		if err != nil {
			return err
		}
		if more, err := visit(page); err != nil || !more || page.Next == "" {
			return err
		}
		query.Set("after", page.Next)
	}
}

// explain gives a problem with one connection the hint that suits the command line.
func explain(id string, err error) error {
	p, word := api.ProblemIn(err), quoted(id)
	switch {
	case p.Code == api.NotFound:
		return withHint(fmt.Errorf("there is no connection %q", id), "`keeper list --search TEXT` finds one by id, address or name")
	case p.Code == api.NeedsReauth:
		return withHint(fmt.Errorf("%s has no token to give: %w", id, err), "`keeper link %s --send` mails the user a link; or pass on %s", word, p.ReauthorizeURL)
	case p.Code == api.Unreadable:
		return withHint(err, "import it again with --replace, or forget it with `keeper remove %s`", word)
	case p.Advice != "":
		return withHint(err, "%s", p.Advice)
	case p.Code == api.Unavailable:
		return withHint(err, "`keeper status` says whether to wait for the provider, or what to mend")
	}
	return err
}
