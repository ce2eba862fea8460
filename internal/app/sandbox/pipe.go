package sandbox

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	pipeBuffer = 256 << 10
	clientPort = 60999
)

// pipeEnd is one end of an in-memory connection. It buffers as TCP does; net.Pipe does not, and so
// deadlocks when both ends write at once, as TLS peers do on closing.
type pipeEnd struct {
	changed *sync.Cond // shared by both ends; its lock guards them
	peer    *pipeEnd
	port    int

	unread          bytes.Buffer
	closed          bool
	readBy, writeBy time.Time
}

func newPipe(serverPort int) (client, server *pipeEnd) {
	changed := sync.NewCond(new(sync.Mutex))
	client = &pipeEnd{changed: changed, port: clientPort}
	server = &pipeEnd{changed: changed, port: serverPort, peer: client}
	client.peer = server
	return client, server
}

func (e *pipeEnd) Read(p []byte) (int, error) {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	for {
		switch err := e.unusable("read", e.readBy); {
		case err != nil:
			return 0, err
		case e.unread.Len() > 0 || len(p) == 0:
			e.changed.Broadcast()
			return e.unread.Read(p)
		case e.peer.closed:
			return 0, io.EOF
		}
		e.wait(e.readBy)
	}
}

func (e *pipeEnd) Write(p []byte) (int, error) {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	for {
		switch err := e.unusable("write", e.writeBy); {
		case err != nil:
			return 0, err
		case e.peer.closed:
			return 0, socketError("write", e.peer.port, syscall.EPIPE)
		case e.peer.unread.Len() < pipeBuffer:
			e.changed.Broadcast()
			return e.peer.unread.Write(p)
		}
		e.wait(e.writeBy)
	}
}

func (e *pipeEnd) unusable(op string, deadline time.Time) error {
	switch {
	case e.closed:
		return socketError(op, e.peer.port, net.ErrClosed)
	case !deadline.IsZero() && !time.Now().Before(deadline):
		return socketError(op, e.peer.port, os.ErrDeadlineExceeded)
	}
	return nil
}

// wait sleeps until either end changes or the deadline comes.
func (e *pipeEnd) wait(deadline time.Time) {
	if !deadline.IsZero() {
		defer time.AfterFunc(time.Until(deadline), func() { _ = e.change(func() {}) }).Stop()
	}
	e.changed.Wait()
}

func (e *pipeEnd) change(apply func()) error {
	e.changed.L.Lock()
	defer e.changed.L.Unlock()
	if err := e.unusable("set", time.Time{}); err != nil {
		return err
	}
	apply()
	e.changed.Broadcast()
	return nil
}

func (e *pipeEnd) Close() error { return e.change(func() { e.closed = true }) }
func (e *pipeEnd) SetDeadline(t time.Time) error {
	return e.change(func() { e.readBy, e.writeBy = t, t })
}
func (e *pipeEnd) SetReadDeadline(t time.Time) error  { return e.change(func() { e.readBy = t }) }
func (e *pipeEnd) SetWriteDeadline(t time.Time) error { return e.change(func() { e.writeBy = t }) }
func (e *pipeEnd) LocalAddr() net.Addr                { return loopbackAddr(e.port) }
func (e *pipeEnd) RemoteAddr() net.Addr               { return loopbackAddr(e.peer.port) }
