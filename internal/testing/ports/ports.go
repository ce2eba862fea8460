//go:build unix

// Package ports hands out loopback addresses for servers that a test stops and starts again.
package ports

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
)

// These lie below the ports that outgoing connections draw from.
const (
	first = 12000
	count = 20000
)

var reserved struct {
	sync.Mutex
	tried  int
	claims []net.PacketConn
}

// Reserve returns a free TCP address that neither the system nor any other caller on this machine will be given while
// this process lives. The claim is the UDP port of the same number, which stays bound while the server is down.
func Reserve() (string, error) {
	reserved.Lock()
	defer reserved.Unlock()
	for range count {
		reserved.tried++
		address := fmt.Sprint("127.0.0.1:", first+(os.Getpid()*251+reserved.tried)%count)
		claim, err := net.ListenPacket("udp", address)
		if err == nil {
			reserved.claims = append(reserved.claims, claim)
			err = tryListening(address)
		}
		if !errors.Is(err, syscall.EADDRINUSE) {
			return address, err
		}
	}
	return "", fmt.Errorf("no port from %d to %d is free", first, first+count-1)
}

func tryListening(address string) error {
	// While this is held no child is forked, which would keep the port until its exec.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	l, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	return l.Close()
}
