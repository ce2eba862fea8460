package sandbox

import (
	"crypto/tls"
	"net"
	"sync"
)

// port is the address of a server that can go down and come back.
type port struct {
	network *Network
	addr    string
	tls     bool
	serve   func(net.Listener) error

	mu   sync.Mutex
	open *cuttableListener // nil while down
}

// listen claims addr. Nothing is served before start.
func (p *port) listen(addr string) error {
	l, err := p.network.Listen(addr)
	if err != nil {
		return err
	}
	p.open = &cuttableListener{Listener: l, conns: map[net.Conn]struct{}{}}
	return nil
}

func (p *port) start() {
	var l net.Listener = p.open
	if p.tls {
		l = tls.NewListener(l, serverTLS())
	}
	// Serving ends, always with an error, when the listener is cut.
	go func() { _ = p.serve(l) }()
}

// Addr is the server's host and port.
func (p *port) Addr() string { return p.addr }

// Down starts an outage: open connections are cut and new ones refused. All state is kept.
func (p *port) Down() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open != nil {
		p.open.cut()
		p.open = nil
	}
}

// Up ends an outage. It fails only if something else has taken the port meanwhile.
func (p *port) Up() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open != nil {
		return nil
	}
	if err := p.listen(p.addr); err != nil {
		return err
	}
	p.start()
	return nil
}

// cuttableListener can close every connection that it has accepted.
type cuttableListener struct {
	net.Listener
	mu    sync.Mutex
	conns map[net.Conn]struct{} // nil once cut
}

func (l *cuttableListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conns == nil {
		conn.Close()
		return nil, net.ErrClosed
	}
	l.conns[conn] = struct{}{}
	return &trackedConn{Conn: conn, owner: l}, nil
}

func (l *cuttableListener) cut() {
	l.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.conns {
		conn.Close()
	}
	l.conns = nil
}

type trackedConn struct {
	net.Conn
	owner *cuttableListener
}

func (c *trackedConn) Close() error {
	c.owner.mu.Lock()
	delete(c.owner.conns, c.Conn)
	c.owner.mu.Unlock()
	return c.Conn.Close()
}
