//go:build unix

package process

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keeper/internal/app/api"
	"keeper/internal/app/sandbox"
	"keeper/internal/testing/rig"
)

// flood is far more than any limit and all socket buffers together.
const flood = 256 << 20

// pour writes a piece over and over, and returns how much was taken before the other end hung up.
func pour(to io.Writer, piece string, pause time.Duration) (taken int) {
	for taken < flood {
		n, err := io.WriteString(to, piece)
		if taken += n; err != nil {
			break
		}
		time.Sleep(pause)
	}
	return taken
}

// An endlessRequest starts properly, and then repeats a piece until keeper hangs up.
type endlessRequest struct {
	address, start, piece string
	pause                 time.Duration
	status                int // 0 for any refusal, or none
}

func (r endlessRequest) send() (taken int, err error) {
	conn, err := net.Dial("tcp", r.address)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(rig.Patience)); err != nil {
		return 0, err
	}
	if _, err := io.WriteString(conn, r.start); err != nil {
		return 0, err
	}
	poured := make(chan int, 1)
	go func() {
		if r.piece == "" {
			poured <- 0
			return
		}
		poured <- pour(conn, r.piece, r.pause)
	}()
	status, in := 0, bufio.NewReader(conn)
	resp, err := http.ReadResponse(in, nil)
	if err == nil {
		status = resp.StatusCode
		_ = resp.Body.Close()
		_, err = io.Copy(io.Discard, in)
	}
	if taken = <-poured; errors.Is(err, os.ErrDeadlineExceeded) || taken >= flood {
		return taken, errors.New("it was never cut off")
	}
	// While the client is sending, a reset may overtake the answer.
	return taken, rig.Want(status == 0 && r.piece != "" || status == r.status || r.status == 0 && status >= 400, "status %d", status)
}

func TestOversizedAndSlowRequestsAreCutOff(t *testing.T) {
	t.Parallel()
	w := prepare(t, sandbox.Options{AccessLife: 3 * time.Second}).run(3)
	link := strings.TrimPrefix(w.link(w.ids[0], api.LinkRequest{}), w.PublicURL)
	head := func(line string) string {
		return line + " HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/x-www-form-urlencoded\r\nAuthorization: Bearer " + rig.APIKey + "\r\n"
	}
	const chunked, huge, small = "Transfer-Encoding: chunked\r\n\r\n", "Content-Length: 1000000000\r\n\r\n", "Content-Length: 10000\r\n\r\n"
	text := strings.Repeat("a", 0x8000)
	chunk, header, put := "8000\r\n"+text+"\r\n", "X-Filler: "+text+"\r\n", head("PUT "+rig.Path("new"))

	var all sync.WaitGroup
	for name, r := range map[string]endlessRequest{
		"a declared API body":       {w.APIListen, put + huge, text, 0, 413},
		"an API body just too long": {w.APIListen, put + "Content-Length: 262145\r\n\r\n", "", 0, 413},
		"a chunked API body":        {w.APIListen, put + chunked, chunk, 0, 413},
		"a chunked import":          {w.APIListen, head("POST /v1/import") + chunked, chunk, 0, 413},
		"a body with no key":        {w.APIListen, "POST /v1/import HTTP/1.1\r\nHost: 127.0.0.1\r\n" + chunked, chunk, 0, 401},
		"a dashboard form":          {w.APIListen, head("POST /sign-in") + chunked, chunk, 0, 0},
		"a declared link form":      {w.Listen, head("POST "+link) + huge, text, 0, 413},
		"a chunked link form":       {w.Listen, head("POST "+link) + chunked, chunk, 0, 0},
		"API headers":               {w.APIListen, put, header, 0, 431},
		"page headers":              {w.Listen, head("GET " + link), header, 0, 431},
		"an endless address":        {w.Listen, "GET /r/", text, 0, 431},
		"silence at the pages":      {w.Listen, "", "", 0, 0},
		"silence at the API":        {w.APIListen, "", "", 0, 0},
		"page headers that trickle": {w.Listen, head("GET " + link), "X: y\r\n", time.Second, 0},
		"a link form that trickles": {w.Listen, head("POST "+link) + small, "a", time.Second, 0},
		"an API body that trickles": {w.APIListen, put + small, " ", time.Second, 0},
	} {
		all.Go(func() {
			began := time.Now()
			taken, err := r.send()
			if t.Logf("%s: ended after %d KiB and %.0f s", name, taken>>10, time.Since(began).Seconds()); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	defer all.Wait()
	w.Refreshed(w.sim, 2, w.ids...)
	w.health(http.StatusOK)
}

// A front stands before a simulator's token endpoint, and can answer in its place.
type front struct {
	section string
	instead atomic.Pointer[http.HandlerFunc]
	server  *httptest.Server
}

func newFront(s *rig.Scene, sim *sandbox.Provider, name string) *front {
	target, err := url.Parse(sim.URL)
	s.OK(err)
	f, proxy := new(front), httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	f.server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if instead := f.instead.Load(); instead != nil {
			(*instead)(w, r)
		} else {
			proxy.ServeHTTP(w, r)
		}
	}))
	s.OK(f.server.Listener.Close())
	f.server.Listener, err = net.Listen("tcp", s.Reserve())
	s.OK(err)
	f.server.Start()
	s.T.Cleanup(f.server.Close)
	f.section = sim.Section(name)
	for _, endpoint := range []string{sim.TokenURL, sim.RevokeURL, sim.UserinfoURL} {
		if endpoint != "" {
			f.section = strings.ReplaceAll(f.section, endpoint, strings.Replace(endpoint, sim.URL, f.server.URL, 1))
		}
	}
	return f
}

func TestOversizedAndSlowRepliesAreCutOffAndLoseNothing(t *testing.T) {
	t.Parallel()
	const ok, body = "HTTP/1.1 200 OK\r\n", "Content-Type: application/json\r\n\r\n{\"access_token\": \""
	text := strings.Repeat("a", 0x8000)
	for name, r := range map[string]struct {
		start, piece string
		pause        time.Duration
	}{
		"an endless body":      {ok + body, text, 0},
		"an endless error":     {"HTTP/1.1 400 Bad Request\r\n" + body, text, 0},
		"endless headers":      {ok, "X-Filler: " + text + "\r\n", 0},
		"a body that trickles": {ok + body, "a", 200 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, poured := prepare(t, sandbox.Options{}), make(chan int, 1)
			f := newFront(w.Scene, w.sim, provider)
			f.instead.Store(new(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
				f.instead.Store(nil)
				conn, _, err := http.NewResponseController(rw).Hijack()
				if err != nil {
					t.Error(err)
					return
				}
				defer conn.Close()
				_, _ = fmt.Fprint(conn, r.start) // a failure shows in what follows
				poured <- pour(conn, r.piece, r.pause)
			})))
			w.Open(rig.Brisk, f.section)
			w.ids = []string{"firm"}
			w.resting("firm")

			if token, err := w.Refresh("firm"); err == nil && !w.sim.AccessValid(token.AccessToken) {
				t.Error("part of the reply was served as a token")
			}
			w.Until("keeper to hang up", func() error { return rig.Want(len(poured) > 0, "it still reads") })
			taken := <-poured
			if t.Logf("keeper hung up after %d KiB had been written", taken>>10); taken >= flood {
				t.Error("it read all of it")
			}
			w.unharmed()
		})
	}
}
