package sandbox

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"syscall"
)

// Network is an in-memory loopback interface, on which waiting counts as idle to testing/synctest.
// A nil *Network is the machine's real loopback interface. Neither reaches any other host.
type Network struct {
	mu        sync.Mutex
	listeners map[int]*listener
	lastPort  int
	names     map[string]string // a site's host names, and the loopback address of each
}

const (
	firstFreePort = 20000
	acceptBacklog = 1024
)

// NewNetwork returns an empty in-memory network.
func NewNetwork() *Network {
	return &Network{listeners: map[int]*listener{}, names: map[string]string{}, lastPort: firstFreePort - 1}
}

// Listen listens on addr, such as "127.0.0.1:8080". Port 0, or an empty addr, picks a free port.
func (n *Network) Listen(addr string) (net.Listener, error) {
	if addr == "" {
		addr = "127.0.0.1:0"
	}
	port, err := loopbackPort(addr)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Err: err}
	}
	if n == nil {
		return net.Listen("tcp", addr)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for port == 0 {
		if n.lastPort++; n.listeners[n.lastPort] == nil {
			port = n.lastPort
		}
	}
	if n.listeners[port] != nil {
		return nil, socketError("listen", port, os.NewSyscallError("bind", syscall.EADDRINUSE))
	}
	l := &listener{network: n, port: port, backlog: make(chan net.Conn, acceptBacklog)}
	n.listeners[port] = l
	return l, nil
}

// Dial has the form of net.Dialer.DialContext. A port that nobody listens on refuses the connection.
func (n *Network) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	port, err := loopbackPort(n.resolve(addr))
	if err == nil {
		err = ctx.Err()
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	if n == nil {
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.listeners[port]
	if l == nil || len(l.backlog) == acceptBacklog {
		return nil, socketError("dial", port, os.NewSyscallError("connect", syscall.ECONNREFUSED))
	}
	client, server := newPipe(port)
	l.backlog <- server
	return client, nil
}

// Client returns an HTTP client on this network. It trusts the sandbox's certificate, and keeps no
// idle connections, which would outlive a bubble.
func (n *Network) Client() *http.Client {
	return &http.Client{Transport: &http.Transport{
		DialContext:       n.Dial,
		TLSClientConfig:   ClientTLS(),
		DisableKeepAlives: true,
	}}
}

func loopbackPort(addr string) (int, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return 0, err
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	parsed, err := netip.ParseAddrPort(net.JoinHostPort(host, port))
	if err != nil || !parsed.Addr().IsLoopback() {
		return 0, fmt.Errorf("the sandbox uses loopback only: write 127.0.0.1:PORT, not %q", addr)
	}
	return int(parsed.Port()), nil
}

func loopbackAddr(port int) net.Addr {
	return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}
}

func socketError(op string, port int, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Addr: loopbackAddr(port), Err: err}
}

type listener struct {
	network *Network
	port    int
	backlog chan net.Conn // sent to and closed under network.mu
}

func (l *listener) Addr() net.Addr { return loopbackAddr(l.port) }

func (l *listener) Accept() (net.Conn, error) {
	conn, ok := <-l.backlog
	if !ok {
		return nil, socketError("accept", l.port, net.ErrClosed)
	}
	return conn, nil
}

func (l *listener) Close() error {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	if l.network.listeners[l.port] != l {
		return socketError("close", l.port, net.ErrClosed)
	}
	delete(l.network.listeners, l.port)
	close(l.backlog)
	for conn := range l.backlog {
		conn.Close()
	}
	return nil
}
