//go:build unix

package ports

import (
	"net"
	"testing"
)

func TestAnAddressIsFreeToListenOnAndNotGivenOutAgain(t *testing.T) {
	address, err := Reserve()
	if err != nil {
		t.Fatal(err)
	}
	reserved.tried-- // as another process might come to the same port
	if again, err := Reserve(); err != nil || again == address {
		t.Errorf("after %s came %s, %v", address, again, err)
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	l.Close()
}
