package lobby

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// A visitor is a connection, and whether keeper is waiting for it or it for keeper.
type visitor struct {
	net.Conn
	lobby *lobby
	left  atomic.Bool // admitted or closed. It is read without the lock, which a token read then never takes

	// The lobby's lock guards these.
	beingServed bool // its whole request has come, and no answer has begun
	turnEnds    time.Time
}

type visitorKey struct{}

// visitorOf is nil for a request whose connection is in no lobby.
func visitorOf(r *http.Request) *visitor {
	v, _ := r.Context().Value(visitorKey{}).(*visitor)
	if v == nil || v.left.Load() {
		return nil
	}
	return v
}

// noteArrivals tells each visitor when the last byte of its request has come.
func noteArrivals(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch v := visitorOf(r); {
		case v == nil:
		case r.Body == http.NoBody:
			v.arrived()
		default:
			r = r.WithContext(r.Context()) // a copy, since net/http goes by the type of its own request's body
			r.Body = body{r.Body, v}
		}
		next.ServeHTTP(w, r)
	})
}

type body struct {
	io.ReadCloser
	from *visitor
}

func (b body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		b.from.arrived()
	}
	return n, err
}

func (v *visitor) arrived() {
	v.lobby.mu.Lock()
	defer v.lobby.mu.Unlock()
	v.beingServed = true
}

func (v *visitor) Write(p []byte) (int, error) {
	if !v.left.Load() {
		v.beginAnswer()
	}
	return v.Conn.Write(p)
}

// beginAnswer gives one turn for a whole answer, so that reading it slowly gains nothing.
func (v *visitor) beginAnswer() {
	v.lobby.mu.Lock()
	defer v.lobby.mu.Unlock()
	if v.beingServed {
		v.beingServed = false
		v.turnEnds = time.Now().Add(turn)
	}
}

// answered hangs up if a newcomer is waiting. Otherwise a visitor could keep its place by asking again and again.
func (v *visitor) answered() {
	if v.left.Load() {
		return
	}
	v.lobby.mu.Lock()
	crowded := v.lobby.crowded
	v.lobby.mu.Unlock()
	if crowded {
		_ = v.Close()
	}
}

func (v *visitor) leave() {
	v.left.Store(true)
	v.lobby.mu.Lock()
	defer v.lobby.mu.Unlock()
	delete(v.lobby.visitors, v)
	select {
	case v.lobby.vacated <- struct{}{}:
	default:
	}
}

func (v *visitor) Close() error {
	defer v.leave()
	return v.Conn.Close()
}

// CloseWrite lets net/http deliver its refusal of an oversized request before it hangs up.
func (v *visitor) CloseWrite() error {
	if conn, ok := v.Conn.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return nil
}
