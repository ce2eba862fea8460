package sandbox

import (
	"errors"
	"net"
	"syscall"
	"testing"

	"golang.org/x/net/nettest"
)

func TestInMemoryConnectionsBehaveAsSocketsDo(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		client, server := newPipe(80)
		return client, server, func() { client.Close(); server.Close() }, nil
	})
}

func TestAPortIsHeldUntilItsListenerCloses(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, n *Network) {
		l := must(n.Listen(""))
		addr := l.Addr().String()
		_, err := n.Listen(addr)
		equal(t, "in use", errors.Is(err, syscall.EADDRINUSE), true)
		noError(t, l.Close())
		_, err = l.Accept()
		equal(t, "closed", errors.Is(err, net.ErrClosed), true)
		_, err = n.Dial(t.Context(), "tcp", addr)
		equal(t, "refused", errors.Is(err, syscall.ECONNREFUSED), true)
	})
}

func TestOnlyLoopbackAddressesAreAccepted(t *testing.T) {
	for addr, want := range map[string]bool{
		"127.0.0.1:80": true, "localhost:80": true, "[::1]:80": true,
		"example.com:80": false, "192.0.2.1:80": false, ":80": false, "127.0.0.1": false,
	} {
		_, err := loopbackPort(addr)
		equal(t, addr, err == nil, want)
	}
}
