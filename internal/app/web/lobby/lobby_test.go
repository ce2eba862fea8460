package lobby

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const room = 8

// door is a listener in memory, which counts the connections that the server has open.
type door struct {
	queue  chan net.Conn
	closed chan struct{}
	open   atomic.Int64
}

func (d *door) Accept() (net.Conn, error) {
	select {
	case conn := <-d.queue:
		d.open.Add(1)
		return counted{conn, sync.OnceFunc(func() { d.open.Add(-1) })}, nil
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

func (d *door) Close() error   { close(d.closed); return nil }
func (d *door) Addr() net.Addr { return &net.UnixAddr{} }

type counted struct {
	net.Conn
	release func()
}

func (c counted) Close() error {
	c.release()
	return c.Conn.Close()
}

func (d *door) dial() net.Conn {
	ours, theirs := net.Pipe()
	d.queue <- theirs
	return ours
}

// withLobby serves /key, which admits its caller; /slow, which takes a minute; and any other path at once.
func withLobby(t *testing.T, body func(*testing.T, *door)) {
	synctest.Test(t, func(t *testing.T) {
		d := &door{queue: make(chan net.Conn, 1000), closed: make(chan struct{})}
		server := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			switch r.URL.Path {
			case "/key":
				Admit(r)
			case "/slow":
				time.Sleep(time.Minute)
			}
		})}
		go Serve(server, d, room, slog.New(slog.DiscardHandler)) //nolint:errcheck // it ends when the server is closed
		defer server.Close()
		body(t, d)
	})
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: a\r\n\r\n" }

func isAnswered(conn net.Conn, request string) bool {
	if _, err := io.WriteString(conn, request); err != nil {
		return false
	}
	answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
	return err == nil && answer.Body.Close() == nil
}

func TestNoCrowdKeepsAVisitorOutForLong(t *testing.T) {
	const crowd = 5 * room
	send := func(text string) func(net.Conn) {
		return func(conn net.Conn) { _, _ = io.WriteString(conn, text) }
	}
	for name, loiter := range map[string]func(net.Conn){
		"silent":             func(net.Conn) {},
		"half a header":      send("GET / HTTP/1.1\r\nHo"),
		"half a body":        send("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nabc"),
		"takes no answer":    send(get("/")),
		"idle after one ask": func(conn net.Conn) { isAnswered(conn, get("/")) },
		"asks for ever": func(conn net.Conn) {
			for isAnswered(conn, get("/")) {
				time.Sleep(turn / 2)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			withLobby(t, func(t *testing.T, d *door) {
				for range crowd {
					go loiter(d.dial())
				}
				synctest.Wait()
				if open := d.open.Load(); open > room+1 {
					t.Errorf("%d connections are open", open)
				}
				began := time.Now()
				if !isAnswered(d.dial(), get("/")) || time.Since(began) > crowd/room*turn {
					t.Errorf("no answer after %v", time.Since(began))
				}
				t.Cleanup(func() { time.Sleep(time.Second) }) // for the crowd to find the server gone
			})
		})
	}
}

func TestACrowdDropsNeitherAKeyNorARequestThatKeeperIsWorkingOn(t *testing.T) {
	withLobby(t, func(t *testing.T, d *door) {
		var keyed []net.Conn
		for range 3 * room {
			keyed = append(keyed, d.dial())
		}
		var all sync.WaitGroup
		ask := func(conn net.Conn, request string) {
			all.Go(func() {
				if !isAnswered(conn, request) {
					t.Errorf("no answer to %q", request)
				}
			})
		}
		for _, conn := range keyed {
			ask(conn, get("/key"))
		}
		all.Wait()
		ask(d.dial(), get("/slow"))
		ask(d.dial(), "POST /slow HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nabc")
		for range 10 * room {
			d.dial()
		}
		all.Wait()
		for _, conn := range keyed {
			ask(conn, get("/"))
		}
		all.Wait()
	})
}
